import { chownSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { scratch } from '../../support/commands.js';
import { startDaemon } from '../../support/daemon.js';
import { startProxy } from '../../support/proxy.js';
import { startSshd } from '../../support/sshd.js';

/** A daemon and an SSH server for the tests of one file. */
export function useRig({ sshd, daemon } = {}) {
  let count = 0;
  const rig = {
    newName: () => `remote${++count}`,

    /** Creates and mounts a volume until the end of the test. */
    async mount(options) {
      const name = rig.newName();
      await rig.daemon.create(name, options);
      const path = await rig.daemon.mount(name);
      onTestFinished(() => rig.daemon.unmount(name));
      return { name, path, local: (file) => join(path, file), status: () => rig.daemon.status(name) };
    },

    /** A volume on a new directory, behind a proxy. `remote` and `put` reach the server's files directly. */
    async volume(options = {}, proxyOptions = {}) {
      const directory = join(rig.sshd.directory, rig.newName());
      const own = (path) => chownSync(path, rig.sshd.uid, rig.sshd.uid);
      mkdirSync(directory);
      own(directory);
      const proxy = await startProxy(rig.sshd, proxyOptions);
      onTestFinished(() => proxy.close());
      const volume = await rig.mount({ ...rig.sshd.options(directory), port: String(proxy.port), ...options });
      const remote = (file = '') => join(directory, file);
      const put = (file, content) => (writeFileSync(remote(file), content), own(remote(file)));
      return { ...volume, proxy, remote, put, own, get: (file) => readFileSync(remote(file), 'utf8') };
    },

    /** A further server until the end of the test. */
    async otherSshd(settings) {
      const other = await startSshd(settings);
      onTestFinished(() => other.close());
      return other;
    },
  };
  beforeAll(async () => {
    [rig.sshd, rig.daemon] = await Promise.all([startSshd(sshd), startDaemon(daemon)]);
  });
  afterAll(() => rig.daemon.close().finally(rig.sshd.close));
  return rig;
}

export function fileWith(content) {
  const path = join(scratch(), 'file');
  writeFileSync(path, content);
  return path;
}
