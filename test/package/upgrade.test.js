// The released version, built from its commit, hands over to this one under running containers.
import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { attempt, projectPath, scratch, sh, until } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { startProxy } from '../support/proxy.js';
import { startSshd } from '../support/sshd.js';
import { mounted, OWNED, startUser } from '../support/volumes.js';

const RELEASE = 'bdc2d9b';
const WRITER = 'exec 3>>log; i=0; while :; do i=$((i+1)); echo $i >&3; sync log; sleep 0.1; done';

// The proxy is in this process, so no call on a volume may block.
const get = (daemon, name) => mounted(daemon, name, (path) => readFile(join(path, 'file'), 'utf8'));
const put = (daemon, name, text) => mounted(daemon, name, (path) => writeFile(join(path, 'file'), text));

async function buildRelease() {
  const directory = scratch();
  await sh(
    `git -C "$1" archive ${RELEASE} | tar -xC "$2"; cd "$2"; ln -s "$1/node_modules" .
     node_modules/.bin/tsc --noCheck & CXXFLAGS=-O0 npm_config_nodedir="$3" npm run --silent install; wait $!`,
    projectPath(''),
    directory,
    dirname(dirname(process.execPath)),
  );
  return join(directory, 'bin/tsvol.js');
}

test(
  'its mounts, relays and snapshots are taken over, and it refuses what it would misread',
  { timeout: 400_000 },
  async ({ skip }) => {
    const { code } = await attempt('git', ['-C', projectPath(''), 'cat-file', '-e', RELEASE]);
    skip(code !== 0, `git does not have the released commit ${RELEASE} here`);
    const [command, sshd] = await Promise.all([buildRelease(), startSshd()]);
    const proxy = await startProxy(sshd);
    const old = await startDaemon({ command });
    const { instant, ...released } = OWNED;
    const volumes = { ...released, sshfs: () => ({ ...sshd.options(), port: String(proxy.port), delay_connect: '' }) };
    const made = Object.entries(volumes).map(([name, options]) => [
      name,
      { ...options(), ...(name === 'ext4' && { snapshot_every: '1d' }) },
    ]);
    const users = {};
    for (const [name, options] of made) {
      await old.create(name, options);
      await put(old, name, 'then');
      if (name in released) await adminOf(old).snapshot(name, 'old');
      await put(old, name, 'now');
      users[name] = await startUser(await old.mount(name), WRITER);
    }
    await old.stop();

    const daemon = await startDaemon({ root: old.root, socket: old.socket });
    const admin = adminOf(daemon);
    proxy.cut();
    await until(async () => (await daemon.status('sshfs')).Reconnects === 1);
    for (const [name, options] of made) {
      await daemon.create(name, options);
      const lines = async () => (await readFile(join(users[name].view, 'log'), 'utf8')).trim().split('\n').map(Number);
      const before = (await lines()).length;
      await until(async () => (await lines()).length > before + 1);
      expect(await daemon.status(name), name).toMatchObject({ Health: 'ok', Holders: 1 });
      expect(await get(daemon, name)).toBe('now');
      if (name in released) await admin.snapshot(name, 'new');
      expect((await lines()).filter((line, at) => line !== at + 1)).toEqual([]);
    }
    expect(await admin.check()).toEqual([]);
    for (const [name] of made) {
      await users[name].stop();
      await daemon.unmount(name);
      if (!(name in released)) continue;
      await daemon.create(`${name}-clone`, { from: `${name}@old`, type: 'overlay' });
      await until(() => admin.restore(name, 'old'));
      expect([await get(daemon, name), await get(daemon, `${name}-clone`)]).toEqual(['then', 'then']);
    }

    await daemon.create('instant', instant());
    await daemon.stop();
    await old.start();
    expect((await old.status('instant')).Problem).toMatch(/has format 2, from a newer tsvol/);
    expect([await get(old, 'overlay'), await get(old, 'dir-clone')]).toEqual(['then', 'then']);
    await old.stop();
    await daemon.start();
    await daemon.close();
    await Promise.all([proxy.close(), sshd.close()]);
  },
);
