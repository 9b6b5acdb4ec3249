// What every backend must do, through the daemon, on real mounts.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startWebdav } from '../support/cloud.js';
import { scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { loopDevices, mountPoints } from '../support/leftovers.js';
import { SERVERS } from '../support/sftp-servers.js';
import { startSshd } from '../support/sshd.js';
import { get, mounted, OWNED, put, startUser, writeFiles } from '../support/volumes.js';

const servers = {};
beforeAll(async () => {
  for (const server of Object.keys(SERVERS)) servers[server] = await startSshd({ server });
  servers.dav = await startWebdav();
});
afterAll(() => Promise.all(Object.values(servers).map((sshd) => sshd.close())));

const sshfsOn = (server, more = () => ({})) => ({
  options: () => ({ ...servers[server].options(join(servers[server].directory, scratch().slice(-6))), ...more() }),
  outside: (o) => o.sshcmd.split(':')[1],
});

/** `outside` gives the directory of a volume whose data is the user's. */
const BACKENDS = {
  ...Object.fromEntries(Object.entries(OWNED).map(([name, options]) => [name, { options, setsOwner: true }])),
  'dir, mounted as in the plugin': { options: OWNED.dir, setsOwner: true, env: () => ({ TSVOL_MOUNTS: scratch() }) },
  mountpoint: {
    options: () => ({ mountpoint: join(scratch(), 'new/one') }),
    setsOwner: true,
    outside: (o) => o.mountpoint,
  },
  bind: { options: () => ({ type: 'none', o: 'bind', device: scratch() }), outside: (o) => o.device },
  ...Object.fromEntries(Object.keys(SERVERS).map((server) => [`sshfs on ${server}`, sshfsOn(server)])),
  rclone: {
    options: () => servers.dav.options(scratch().slice(-6)),
    outside: (o) => join(servers.dav.directory, o.path),
  },
  'sshfs through ssh': sshfsOn('OpenSSH', () => ({ ssh_config: '/dev/null', UserKnownHostsFile: '/dev/null' })),
};

describe.each(Object.entries(BACKENDS))('%s', (_, backend) => {
  let daemon, options;
  beforeAll(async () => (daemon = await startDaemon({ env: { TSVOL_TRASH: '0', ...backend.env?.() } })));
  afterAll(() => daemon.close());
  beforeEach(() => daemon.create('v', (options = backend.options())));
  afterEach(async () => {
    await daemon.remove('v');
    expect(await daemon.post('/v1/root.check', {})).toEqual({ findings: [] });
    expect(mountPoints().filter((path) => path.includes('/mounts/'))).toEqual([]);
    await expect.poll(loopDevices).toEqual([]);
  });

  test('is empty at first, and keeps its data through unmounting and a repeated Create', async () => {
    expect(await mounted(daemon, 'v', readdirSync)).toEqual([]);
    await put(daemon, 'v', { 'a/b': 'kept' });
    await daemon.create('v', options);
    await daemon.create('v');
    await expect(daemon.create('v', { type: 'tmpfs' })).rejects.toThrow(/it exists .* with a different/);
    expect(await get(daemon, 'v', 'a/b')).toBe('kept');
  });

  test('holders that come at once share one filesystem, which lasts until the last has left', async () => {
    const paths = await Promise.all(['a', 'b', 'c'].map((id) => daemon.mount('v', id)));
    expect(new Set(paths).size).toBe(1);
    expect(mountPoints().filter((path) => path.endsWith('/mounts/v')).length).toBeLessThan(2);
    writeFiles(paths[0], { file: 'shared' });
    await Promise.all(['a', 'b', 'stranger'].map((id) => daemon.unmount('v', id)));
    expect(readFileSync(join(paths[0], 'file'), 'utf8')).toBe('shared');
    expect(await daemon.status('v')).toMatchObject({ Holders: 1, HolderIDs: ['c'], Health: 'ok' });
    await daemon.unmount('v', 'c');
  });

  test('a user keeps it through a killed daemon, and keeps Remove off it', async () => {
    const path = await daemon.mount('v');
    const user = await startUser(path);
    await daemon.stop('SIGKILL');
    writeFiles(user.view, { file: 'written with no daemon' });
    await daemon.start();
    expect((await daemon.call('Path', { Name: 'v' })).Mountpoint).toBe(path);
    await expect(daemon.remove('v')).rejects.toThrow(`in use by process ${user.child.pid} (sleep); stop that first`);
    expect(await get(daemon, 'v', 'file')).toBe('written with no daemon');
    await user.stop();
    await daemon.unmount('v');
  });

  test('Remove deletes what Status says it does, and nothing else', async () => {
    await put(daemon, 'v', { file: 'precious' });
    expect((await daemon.status('v')).RemoveDeletesData).toBe(!backend.outside);
    await daemon.remove('v');
    await expect.poll(() => sh('find "$1"/{volumes,staging,trash} -mindepth 1', daemon.root)).toBe('');
    if (backend.outside) expect(readFileSync(join(backend.outside(options), 'file'), 'utf8')).toBe('precious');
    else if (options.base) expect(existsSync(options.base)).toBe(true);
  });

  if (!backend.setsOwner) return;
  test('uid, gid and mode are set each time it goes from unused to mounted', async () => {
    await daemon.remove('v');
    await daemon.create('v', { ...options, uid: 999, gid: '998', mode: '750' });
    const ownerOf = (path) => ['uid', 'gid', 'mode'].map((key) => statSync(path)[key] & 0o7777);
    await mounted(daemon, 'v', async (path) => {
      expect(ownerOf(path)).toEqual([999, 998, 0o750]);
      await sh('chown 0:0 "$1"; chmod 755 "$1"', path);
      const user = await startUser(path);
      expect(ownerOf(await daemon.mount('v', 'second'))).toEqual([0, 0, 0o755]);
      await user.stop();
      await daemon.unmount('v', 'second');
    });
    expect(await mounted(daemon, 'v', ownerOf)).toEqual([999, 998, 0o750]);
  });
});
