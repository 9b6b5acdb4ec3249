// Each SFTP server that Debian has. The table in docs/sshfs.md says what this file expects.
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { attempt, sh } from '../../support/commands.js';
import { SERVERS } from '../../support/sftp-servers.js';
import { fileWith, useRig } from './rig.js';

const LACKS = {
  rclone: ['append', 'edit', 'truncate', 'symlink', 'hard link', 'chmod', 'resume'],
};

/** A script, and what the server's directory shows if it works. One that does not must leave `file` as it was. */
const ABILITIES = {
  append: ['echo 2 >>file; echo 3 >>file', ({ get }) => get('file') === 'one\n2\n3\n'],
  edit: ['printf X | dd of=file conv=notrunc status=none', ({ get }) => get('file') === 'Xne\n'],
  truncate: ['truncate -s 2 file', ({ get }) => get('file') === 'on'],
  rewrite: ['echo new >file', ({ get }) => get('file') === 'new\n'],
  replace: ['echo new >other; mv other file', ({ get }) => get('file') === 'new\n'],
  symlink: [
    'ln -s target link',
    ({ remote }) => readdirSync(remote('')).includes('link') && readlinkSync(remote('link')) === 'target',
  ],
  'hard link': ['ln file hard', ({ remote }) => statSync(remote('file')).nlink === 2],
  chmod: ['chmod 600 file', ({ remote }) => statSync(remote('file')).mode === 0o100600],
  times: ['touch -c -d @1000000 file', ({ remote }) => statSync(remote('file')).mtimeMs === 1e9],
};

/** A file that was left to the garbage collector would block this process, and with it the proxy. */
async function open(path, flags) {
  const file = await fs.open(path, flags);
  onTestFinished(() => file.close().catch(() => {}));
  return file;
}

async function cut(volume) {
  volume.proxy.cut();
  await expect.poll(volume.status).toMatchObject({ Connection: 'connected', Reconnects: 1 });
}

describe.each(Object.keys(SERVERS))('%s', (server) => {
  const rig = useRig({ sshd: { server } });
  const lacks = LACKS[server] ?? [];

  test('does what the table says, and loses nothing in what it cannot do', async () => {
    const volume = await rig.volume();
    const home = readdirSync(rig.sshd.home);
    for (const [ability, [script, worked]] of Object.entries(ABILITIES)) {
      await sh('mkdir "$1"; echo one >"$1/file"', volume.local(ability));
      const { code } = await attempt('sh', ['-ec', `cd "$0"; ${script}`, volume.local(ability)]);
      const view = {
        get: (name) => volume.get(join(ability, name)),
        remote: (name) => volume.remote(join(ability, name)),
      };
      const isLacking = lacks.includes(ability);
      // rclone confirms a chmod and does nothing.
      expect(code === 0, ability).toBe(!isLacking || ability === 'chmod');
      // Its files are stored at their close, which the kernel reports late.
      await expect
        .poll(() => (isLacking ? view.get('file') === 'one\n' && !worked(view) : worked(view)), { message: ability })
        .toBe(true);
    }
    expect(readdirSync(rig.sshd.home)).toEqual(home);
    expect(await sh('find "$1" -name ".tsvol-*" -o -name target', rig.sshd.home)).toBe('');
  });

  test('a cut under open files changes none of them', async () => {
    const volume = await rig.volume();
    const content = randomBytes(3_000_000);
    await sh('cp "$1" "$2"', fileWith(content), volume.local('large'));
    const reader = await open(volume.local('large'));
    const writers = await Promise.all(['w', 'a'].map((flag) => open(volume.local(flag), flag)));
    for (const writer of writers) await writer.write('before ').then(() => writer.sync());
    await cut(volume);

    expect((await reader.readFile()).equals(content)).toBe(true);
    await reader.close();
    if (lacks.includes('resume')) {
      for (const writer of writers) await expect(writer.close()).rejects.toThrow('EIO');
      await expect.poll(async () => (await volume.status()).ServerLimits).toContain('gives EIO after an outage');
    } else {
      for (const writer of writers) await writer.write('after').then(() => writer.close());
    }
    for (const name of ['w', 'a']) expect(volume.get(name)).toBe(lacks.includes('resume') ? 'before ' : 'before after');
    expect(readFileSync(volume.remote('large')).equals(content)).toBe(true);
    await expect.poll(() => readdirSync(volume.remote())).toEqual(['a', 'large', 'w']);
  });

  test('a log that is written slowly arrives whole', async () => {
    const volume = await rig.volume();
    await sh('for n in 1 2 3; do echo $n; sleep 0.2; done >>"$1"', volume.local('log'));
    await expect.poll(() => volume.get('log')).toBe('1\n2\n3\n');
    // rclone logs this when a read of the file has kept a write waiting.
    expect(rig.sshd.log()).not.toMatch(/ERROR.*log/);
  });
});

describe('resuming is bounded', () => {
  const rig = useRig({ sshd: { wrapper: ['prlimit', '--nofile=1024:1024'] } });

  test.each([600, 1000])("%i open files all survive a cut, within the server's 1,024 descriptors", async (count) => {
    const volume = await rig.volume();
    const files = [];
    for (let n = 0; n < count; n++) files.push(await open(volume.local(`${n}`), 'w'));
    await Promise.all(files.map((file) => file.write('a').then(() => file.sync())));
    await cut(volume);
    await Promise.all(files.map((file) => file.write('b').then(() => file.close())));
    expect(files.map((_, n) => volume.get(`${n}`)).join('')).toBe('ab'.repeat(count));
  });

  test('a server that freezes after its greeting is given up for a new connection', async () => {
    const marker = join(rig.sshd.directory, 'freeze');
    const greeting = String.raw`printf '\0\0\0\5\2\0\0\0\3'`;
    const program = fileWith(`if rm ${marker}; then ${greeting}; exec sleep 1d; fi; exec /usr/lib/openssh/sftp-server`);
    const sshd = await rig.otherSshd({ config: [`Subsystem sftp /bin/sh ${program}`] });
    const options = { ...sshd.options(), ConnectTimeout: '3' };
    const volume = await rig.mount(options);
    await sshd.stop();
    await fs.writeFile(marker, '');
    await sshd.start();
    await fs.writeFile(volume.local('a'), 'text');
    expect(existsSync(marker)).toBe(false);

    await fs.writeFile(marker, '');
    await expect(rig.daemon.create(rig.newName(), options)).rejects.toThrow('greeted and then answered nothing');
  });
});
