// The managed plugin, as built, in a real dockerd.
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attempt, projectPath, run, scratch, sh, until } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon, TSVOL } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { mountPoints } from '../support/leftovers.js';
import { installedPlugin, startPlugin } from '../support/plugin.js';
import { startSshd } from '../support/sshd.js';

let docker, sshd, plugin, directory, device;
beforeAll(async () => {
  [docker, sshd] = await Promise.all([startDocker(), startSshd()]);
  plugin = await startPlugin(docker, { settings: { TSVOL_TRASH: '1h', TSVOL_METRICS: '127.0.0.1:9470' } });
  ({ directory } = plugin);
  device = await sh('truncate -s 16M "$1"; mkfs.ext4 -q "$1"; losetup -f --show "$1"', join(scratch(), 'disk'));
});
afterAll(async () => {
  if (device) await run('losetup', ['--detach', device]);
  await docker?.close();
  await sshd?.close();
});

const tsvol = (...words) => run(process.execPath, [TSVOL, ...words]);
const install = (...words) =>
  attempt(process.execPath, [projectPath('dist/tools/plugin/install.js'), ...words, directory]);
const mounts = (names) => names.flatMap((name) => ['-v', `${name}:/v/${name}`]);
const runWith = (names, script) =>
  docker.cli('run', '--rm', '--network=none', ...mounts(names), 'busybox', 'sh', '-ec', script);
const append = (word) => `for volume in /v/*; do echo ${word} >> $volume/log; done`;
const logsOf = (names, text) => names.map(() => text).join('\n');
const LOGS = 'for volume in /v/*; do echo $(cat $volume/log); done';

/** An absolute symlink, which leads nowhere in the plugin's own root. */
function linkTo(path) {
  const link = join(scratch(), 'link');
  symlinkSync(path, link);
  return link;
}

describe('the build', () => {
  test('is at most 256 MiB', async () => {
    expect(Number.parseInt(await run('du', ['-sm', directory]))).toBeLessThanOrEqual(256);
  });

  test('has programs that run in it, each with its licence', async () => {
    const rootfs = join(directory, 'rootfs');
    const programs = readdirSync(join(rootfs, 'usr/bin'));
    const decompressors = ['gzip', 'zstd', 'xz', 'bzip2', 'lzip', 'lzop'];
    expect(programs).toEqual(expect.arrayContaining(['node', 'mkfs.xfs', 'btrfs', 'sshfs', ...decompressors]));
    const paths = programs.filter((name) => name !== 'init').map((name) => `/usr/bin/${name}`);
    for (const path of paths) {
      const { code, stderr } = await attempt('chroot', [rootfs, path, '--version']);
      expect(code, stderr).toBeLessThan(126);
    }
    for (const name of ['nodejs', 'libc6', 'coreutils', 'e2fsprogs', 'xfsprogs', 'btrfs-progs', 'sshfs']) {
      expect(readdirSync(join(rootfs, 'usr/share/doc', name))).not.toEqual([]);
    }
    expect(existsSync(join(rootfs, 'opt/tsvol/node_modules/express/LICENSE'))).toBe(true);
  });
});

// Each test goes on from the one before.
describe('one installation', { timeout: 300_000 }, () => {
  const host = scratch();
  const LASTING = ['dir', 'overlay', 'ext4', 'instant', 'xfs', 'btrfs', 'pooled', 'persist', 'bind', 'block'];
  const ALL = [...LASTING, 'memory', 'remote'];

  test('serves every backend, and paths are those of the host', async () => {
    for (const name of ['base', 'bind']) mkdirSync(join(host, name));
    writeFileSync(join(host, 'base/file'), 'base');
    // Mounted after the plugin was enabled.
    await sh('mkdir "$1"; mount -t tmpfs late "$1"; echo late > "$1/file"', join(host, 'bind/below'));
    await tsvol('pool', 'init', join(linkTo(host), 'pool'));
    const volumes = {
      dir: {},
      overlay: { base: linkTo(join(host, 'base')) },
      ext4: { size: '32M' },
      instant: { size: '32M', instant_snapshots: true },
      xfs: { size: '300M', fs: 'xfs', sparse: true },
      btrfs: { size: '128M', fs: 'btrfs', sparse: true },
      pooled: { pool: join(linkTo(host), 'pool'), size: '300M', sparse: true },
      persist: { mountpoint: join(linkTo(host), 'made/here') },
      bind: { type: 'none', o: 'rbind', device: linkTo(join(host, 'bind')) },
      block: { type: 'ext4', device: linkTo(device) },
      memory: { type: 'tmpfs', device: 'tmpfs' },
      remote: { ...sshd.options(), sshcmd: `${sshd.user}@localhost:data`, IdentityFile: linkTo(sshd.identityFile) },
    };
    for (const name of ALL) await docker.volume(name, volumes[name]);

    expect(await runWith(ALL, `${append('a')}; cat /v/bind/below/file /v/overlay/file`)).toBe('late\nbase');
    for (const path of [join(host, 'made/here'), join(host, 'bind'), sshd.directory]) {
      expect(readFileSync(join(path, 'log'), 'utf8')).toBe('a\n');
    }
    expect(readdirSync(join(host, 'base'))).toEqual(['file']);
    expect(mountPoints().filter((path) => path.includes('/propagated-mount/'))).toEqual([]);
    await run('umount', [join(host, 'bind/below')]);
  });

  test('is reached by the tsvol command with no flags', async () => {
    await tsvol('create', 'by-hand', '-o', 'size=16M');
    expect(await docker.cli('volume', 'ls', '-q')).toContain('by-hand');
    expect(await tsvol('ls')).toContain('by-hand');
    expect(await tsvol('inspect', 'by-hand')).toContain('loop');
    await tsvol('rm', 'by-hand');
    expect(await plugin.names()).toEqual(ALL.toSorted());
    expect(await tsvol('doctor')).toContain('finds the managed plugin');
  });

  test('snapshots, clones, grows, exports, imports and brings back volumes', async () => {
    const sources = ['dir', 'overlay', 'ext4', 'instant', 'xfs', 'btrfs'];
    const copies = [...sources.map((name) => `${name}-clone`), 'gz', 'zst'];
    await docker.idle('first', ...mounts(sources));
    for (const name of sources) {
      await plugin.post('/v1/snapshot.create', { name, snapshot: 'then' });
      await docker.volume(`${name}-clone`, { from: `${name}@then` });
    }
    await docker.cli('rm', '-f', 'first');
    for (const name of ['gz', 'zst']) {
      await tsvol('export', 'ext4', '-o', join(host, `backup.tar.${name}`));
      await tsvol('import', name, join(host, `backup.tar.${name}`));
    }
    await tsvol('resize', 'ext4-clone', '64M');
    await tsvol('resize', 'xfs-clone', '400M');
    await docker.cli('volume', 'rm', 'dir-clone');
    await tsvol('trash', 'restore', 'dir-clone');

    expect(await runWith(copies, LOGS)).toBe(logsOf(copies, 'a'));
    expect(await plugin.status('ext4-clone')).toMatchObject({ Size: '64 MiB', Health: 'ok' });
    await docker.cli('volume', 'rm', ...copies);
    expect(await tsvol('check')).toBe('No problems found.');
    expect(await (await fetch('http://127.0.0.1:9470/metrics')).text()).toContain('tsvol_');
  });

  test('restarts a crashed daemon, while every mount lives on', async () => {
    await docker.idle('first', ...mounts(ALL));
    await docker.exec('first', 'echo a > /v/memory/log');
    const [init, daemon] = [plugin.initPid(), plugin.daemonPid()];
    process.kill(daemon, 'SIGKILL');
    await docker.exec('first', append('b'));
    await until(() => plugin.daemonPid() !== daemon && plugin.names());
    expect(plugin.initPid()).toBe(init);
    expect(await runWith(ALL, LOGS)).toBe(logsOf(ALL, 'a b'));
  });

  test('is not replaced under a container that has an sshfs volume', async () => {
    expect(await install()).toMatchObject({ code: 1, stderr: expect.stringContaining('sshfs volumes: first') });
  });

  test('reaps the helpers that the crashed daemon left', async () => {
    await docker.cli('rm', '-f', 'first');
    const init = plugin.initPid();
    const children = () => readFileSync(`/proc/${init}/task/${init}/children`, 'utf8').trim();
    await expect.poll(children).toBe(String(plugin.daemonPid()));
  });

  test('shares live filesystems after disable -f and enable, and mounts no overlay twice', async () => {
    await docker.idle('first', ...mounts(LASTING));
    await docker.cli('plugin', 'disable', '-f', 'tsvol');
    expect((await attempt(process.execPath, [TSVOL, 'doctor'])).stdout).toContain('docker plugin enable tsvol');
    await docker.cli('plugin', 'enable', 'tsvol');

    const shared = LASTING.filter((name) => name !== 'overlay');
    await docker.exec('first', append('c'));
    expect(await runWith(shared, `${append('d')}; ${LOGS}`)).toBe(logsOf(shared, 'a b c d'));
    expect(await docker.exec('first', 'tail -qn1 /v/ext4/log /v/xfs/log /v/btrfs/log')).toBe('d\nd\nd');
    for (const name of ['ext4', 'xfs', 'btrfs']) {
      expect(await run('losetup', ['-nO', 'NAME', '-j', `/var/lib/tsvol/volumes/${name}/image`])).toMatch(/^\S+$/);
    }
    await expect(runWith(['overlay'], 'true')).rejects.toThrow(/still has an earlier mount.*stop the containers/);

    await docker.cli('rm', '-f', 'first');
    expect(await runWith(['overlay'], `${append('d')}; ${LOGS}`)).toBe('a b c d');
  });

  test('hands out no mount that Docker cannot see, and starts afresh if that is so at its start', async () => {
    // As dockerd sometimes leaves it after a crash: shared, but with no peer.
    const init = plugin.initPid();
    for (const change of ['--make-private', '--make-shared']) await run('mount', ['-N', init, change, '/mnt/tsvol']);
    await expect(runWith(['dir'], append('lost'))).rejects.toThrow(/no longer sees the plugin's mounts.*disable -f/);
    process.kill(plugin.daemonPid(), 'SIGKILL');
    await until(() => plugin.initPid() !== init && plugin.names());
    expect(await until(() => runWith(LASTING, LOGS))).toBe(logsOf(LASTING, 'a b c d'));
  });

  test('keeps volumes, labels and settings when it is replaced under a running container', async () => {
    await docker.cli('volume', 'create', '-d', 'tsvol', '--label', 'owner=shop', 'labelled');
    await docker.idle('first', ...mounts(LASTING));
    expect(await install()).toMatchObject({ code: 0, stdout: expect.stringContaining('Try:'), stderr: '' });
    const { id } = plugin;
    plugin = await installedPlugin(docker);
    expect(plugin.id).not.toBe(id);
    expect(await docker.cli('plugin', 'inspect', '-f{{.Settings.Env}}', 'tsvol')).toContain('TSVOL_TRASH=1h');
    expect(await docker.cli('volume', 'inspect', '-f{{.Labels.owner}}', 'labelled')).toBe('shop');
    await docker.exec('first', append('e'));
    await docker.cli('restart', 'first');
    expect(await docker.exec('first', LOGS)).toBe(logsOf(LASTING, 'a b c d e'));
    await docker.cli('rm', '-f', 'first');
  });

  test('keeps a host daemon off its root', async () => {
    const second = await attempt(process.execPath, [TSVOL, 'serve', '--socket', join(scratch(), 's')]);
    expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('/var/lib/tsvol') });
  });

  test('hands its volumes to the host daemon after plugin rm, and takes them back', async () => {
    await docker.cli('plugin', 'rm', '-f', 'tsvol');
    const daemon = await startDaemon({ root: '/var/lib/tsvol', socket: DOCKER_SOCKET });
    const spec = '/etc/docker/plugins/tsvol:latest.spec';
    expect(await tsvol('doctor')).toContain(`put unix://${DOCKER_SOCKET} in ${spec}`);
    await sh('mkdir -p /etc/docker/plugins; echo "unix://$1" > "$2"', DOCKER_SOCKET, spec);
    expect(await tsvol('doctor')).toContain(`finds ${DOCKER_SOCKET}`);
    expect(await runWith(LASTING, `${append('f')}; ${LOGS}`)).toBe(logsOf(LASTING, 'a b c d e f'));
    expect(await install()).toMatchObject({ code: 1, stderr: expect.stringContaining('host daemon is running') });
    await docker.volume('newer');
    await runWith(['newer'], append('g'));
    await daemon.stop();
    await run('rm', [spec]);

    expect(await install()).toMatchObject({ code: 0, stdout: expect.stringContaining('systemctl restart docker') });
    await docker.restart();
    await expect(runWith(['newer'], 'true')).rejects.toThrow('does not match stored driver');
    await tsvol('rename', 'newer', 'switching');
    await docker.tryCli('volume', 'inspect', 'newer');
    await tsvol('rename', 'switching', 'newer');
    expect(await runWith(['newer'], LOGS)).toBe('g');
    plugin = await installedPlugin(docker);
    expect(await runWith(LASTING, LOGS)).toBe(logsOf(LASTING, 'a b c d e f'));
    await plugin.close();
  });
});
