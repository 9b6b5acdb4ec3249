import { chmodSync, existsSync, lstatSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attempt, run, sh } from '../../support/commands.js';
import { mountPoints, processesOf } from '../../support/leftovers.js';
import { fileWith, useRig } from './rig.js';

const rig = useRig();

test('Create makes the remote directory, Mount does not, and Remove leaves the files', async () => {
  const { daemon, sshd } = rig;
  const directory = join(sshd.home, 'new, é/deep');
  await daemon.create('kept', sshd.options('new, é/deep'));
  await daemon.create('gone', sshd.options('~/gone'));
  await sh('echo text > "$1/a"', await daemon.mount('kept'));
  await daemon.unmount('kept');
  await daemon.remove('kept');
  expect(readFileSync(join(directory, 'a'), 'utf8')).toBe('text\n');

  rmSync(join(sshd.home, 'gone'), { recursive: true });
  await expect(daemon.mount('gone')).rejects.toThrow('does not exist');
  expect(mountPoints().filter((path) => path.endsWith('/gone'))).toEqual([]);
  await expect.poll(() => processesOf('gone').relay).toBeUndefined();
});

test("OpenSSH's extensions work, and names need not be UTF-8", async () => {
  const volume = await rig.volume();
  await sh(
    String.raw`cd "$1"; echo new > a; echo old > b; mv a b; ln b c; sync c; echo odd > $'\xff\n'; mv $'\xff\n' $'\xfe'`,
    volume.path,
  );
  expect([volume.get('b'), statSync(volume.remote('c')).nlink]).toEqual(['new\n', 2]);
  expect(existsSync(Buffer.concat([Buffer.from(volume.remote('x').slice(0, -1)), Buffer.of(0xfe)]))).toBe(true);
  const size = ({ blocks, bsize }) => blocks * bsize;
  expect(size(await fs.statfs(volume.path))).toBe(size(await fs.statfs(volume.remote())));
});

test('fsync reaches the server', async () => {
  const log = fileWith('');
  chmodSync(log, 0o666);
  const sshd = await rig.otherSshd({ config: [`Subsystem sftp /usr/lib/openssh/sftp-server -e -l VERBOSE 2>${log}`] });
  const volume = await rig.mount(sshd.options());
  await sh('echo text > "$1"; sync "$1"', volume.local('a'));
  expect(readFileSync(log, 'utf8')).toContain(`fsync "${sshd.directory}/a"`);
});

test.each(['yes', 'no'])('a directory that is rewound is listed again, with dir_cache=%s', async (dir_cache) => {
  const volume = await rig.volume({ dir_cache });
  volume.put('a', '');
  const script = `chdir shift; opendir D, "."; sub list { rewinddir D; print sort(readdir D), " " }
    list; list; mkdir "b"; list`;
  expect(await run('perl', ['-e', script, volume.path])).toBe('...a ...a ...ab');
  expect(await fs.readdir(volume.path)).toEqual(['a', 'b']);
});

test('a server that bars some requests gives errors for reads, and still takes symlinks', async () => {
  const sshd = await rig.otherSshd({ config: ['Subsystem sftp internal-sftp -P read,lsetstat'] });
  const volume = await rig.mount(sshd.options());
  await fs.writeFile(volume.local('a'), 'text');
  await expect(fs.readFile(volume.local('a'))).rejects.toThrow('EIO');
  await fs.symlink('nowhere', volume.local('dangling'));
  await fs.lutimes(volume.local('dangling'), 1, 1);
});

test('a refused change of owner passes, unless strict_chown is set', async () => {
  const [lenient, strict] = await Promise.all([rig.volume(), rig.volume({ strict_chown: '' })]);
  await fs.chown(lenient.path, 0, 0);
  expect(statSync(lenient.remote()).uid).toBe(rig.sshd.uid);
  await expect(fs.chown(strict.path, 0, 0)).rejects.toThrow('EACCES');
});

test('symlinks work within the volume, and lead out of it only with no_contain_symlinks', async () => {
  const volume = await rig.volume();
  await sh('cd "$1"; mkdir bin lib; echo cli > lib/cli.js; ln -s ../lib/cli.js bin/cli', volume.path);
  expect(await fs.readFile(volume.local('bin/cli'), 'utf8')).toBe('cli\n');
  await fs.lutimes(volume.local('bin/cli'), 1, 1);
  expect([lstatSync, statSync].map((look) => look(volume.remote('bin/cli')).mtimeMs === 1000)).toEqual([true, false]);

  const open = await rig.mount({ ...rig.sshd.options(volume.remote()), no_contain_symlinks: '' });
  for (const [name, target] of Object.entries({ absolute: '/nowhere', 'bin/up': '../../nowhere' })) {
    symlinkSync(target, volume.remote(name));
    await expect(fs.readlink(volume.local(name))).rejects.toThrow('EACCES');
    expect(await fs.readlink(open.local(name))).toBe(target);
  }
});

test('the options of a vieux/sshfs file work', async () => {
  const volume = await rig.volume({
    allow_other: '',
    reconnect: '',
    big_writes: '',
    nonempty: '',
    kernel_cache: '',
    Compression: 'yes',
    Ciphers: 'rot13,aes256-ctr',
    ServerAliveInterval: '15',
    ServerAliveCountMax: '3',
    StrictHostKeyChecking: 'no',
    UserKnownHostsFile: '/dev/null',
    idmap: 'user',
    gid: '77',
    follow_symlinks: '',
    cache: 'no',
    cache_timeout: '60',
    workaround: 'all:nodelay',
    ConnectTimeout: '30d',
  });
  await sh('head -c 3000000 /dev/zero | tr "\\0" x > "$1"', volume.local('a'));
  symlinkSync(volume.remote('a'), volume.remote('link'));
  expect(await fs.lstat(volume.local('link'))).toMatchObject({ size: 3_000_000, uid: 0, gid: 77 });

  let bytes = 0;
  volume.proxy.judge = ({ size }) => void (bytes += size);
  expect(await fs.readFile(volume.local('link'), 'utf8')).toBe('x'.repeat(3_000_000));
  expect(bytes, 'bytes on the wire').toBeLessThan(300_000);
});

test('options that mean the same are the same volume', async () => {
  const { daemon, sshd } = rig;
  await daemon.create('same', { ...sshd.options(), cache_timeout: '5' });
  const respelled = { ...sshd.options(`${sshd.directory}/`), dcache_timeout: '5', reconnect: '', Compression: 'no' };
  expect(await daemon.create('same', { ...respelled, outage_timeout: '5m' })).toEqual({});
  await expect(daemon.create('same', { ...respelled, ro: '' })).rejects.toThrow('different ro');
});

test("ro is read-only, and the host's other users cannot get in", async () => {
  const volume = await rig.volume({ ro: '' });
  await expect(fs.writeFile(volume.local('a'), '')).rejects.toThrow('EROFS');
  const listing = await attempt('ls', [volume.path], { uid: 65_534, gid: 65_534, cwd: '/' });
  expect(listing.stderr).toContain('Permission denied');
});
