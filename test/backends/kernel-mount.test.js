import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, statfsSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { kernelMount } from '../../src/backends/kernel-mount/index.js';
import { mountAt } from '../../src/linux/mount-table.js';
import { run, scratch, sh } from '../support/commands.js';

const { signal } = new AbortController();
const placeOf = (given) => ({
  id: randomUUID(),
  options: kernelMount.options.settle(given),
  target: scratch(),
  root: scratch(),
});

async function mounted(given) {
  const place = placeOf(given);
  await kernelMount.create(place, signal);
  await kernelMount.mount(place, signal);
  expect((await kernelMount.footprint(place))(mountAt(place.target))).toBe(true);
  expect((await kernelMount.footprint(place))(mountAt('/proc'))).toBe(false);
  return place;
}

test('a bind shows the directory, through a symlink and read-only if asked', async () => {
  const [directory, link] = [scratch(), join(scratch(), 'a link, with: marks')];
  symlinkSync(directory, link);
  writeFileSync(join(directory, 'file'), 'text');
  const place = await mounted({ type: 'none', o: 'bind,ro', device: link });
  expect(readFileSync(join(place.target, 'file'), 'utf8')).toBe('text');
  expect(() => writeFileSync(join(place.target, 'file'), '')).toThrow('EROFS');
  await kernelMount.unmount(place, signal);
});

test.each(['rbind', 'rbind,rshared', 'bind'])("unmounting o=%s leaves the host's mounts below it", async (o) => {
  const directory = scratch();
  const mountBelow = (name) => sh('mkdir "$1"; mount -t tmpfs x "$1"; touch "$1/file"', join(directory, name));
  await mountBelow('before');
  const place = await mounted({ o, device: directory });
  await mountBelow('after');
  expect(existsSync(join(place.target, 'before/file'))).toBe(o !== 'bind');
  await kernelMount.unmount(place, signal);
  expect(mountAt(place.target)).toBeUndefined();
  await sh('cd "$1"; ls before/file after/file; umount before after', directory);
});

test('tmpfs takes its size, owner and flags', async () => {
  const place = await mounted({ type: 'tmpfs', device: 'tmpfs', o: 'size=4m,uid=1000,noexec' });
  const { blocks, bsize } = statfsSync(place.target);
  expect([blocks * bsize, statSync(place.target).uid]).toEqual([4 << 20, 1000]);
  expect(mountAt(place.target).options).toContain('noexec');
  await kernelMount.unmount(place, signal);
});

test.each(['ext4', 'btrfs'])(
  'a block device with %s keeps its files, and is not mounted as another type',
  async (fs) => {
    const device = await sh(
      'truncate -s 128M "$2"; "mkfs.$1" -q "$2" >&2; losetup -f --show "$2"',
      fs,
      `${scratch()}/i`,
    );
    onTestFinished(() => run('losetup', ['--detach', device]));
    const first = await mounted({ type: fs, device, o: 'noatime' });
    writeFileSync(join(first.target, 'file'), 'kept');
    await kernelMount.unmount(first, signal);
    await expect(kernelMount.mount(placeOf({ type: 'xfs', device }), signal)).rejects.toThrow('refused the type');
    const second = await mounted({ type: fs, device });
    expect(readFileSync(join(second.target, 'file'), 'utf8')).toBe('kept');
    await kernelMount.unmount(second, signal);
  },
);

test("an overlay in the local driver's spelling is mounted once only", async () => {
  const base = scratch();
  for (const name of ['low:er', 'upper', 'work']) mkdirSync(join(base, name));
  writeFileSync(join(base, 'low:er/file'), 'low');
  const o = `lowerdir=${base}/low\\:er,upperdir=${base}/upper,workdir=${base}/work`;
  const place = await mounted({ type: 'overlay', device: 'overlay', o });
  expect(readFileSync(join(place.target, 'file'), 'utf8')).toBe('low');
  await expect(kernelMount.mount({ ...place, target: scratch() }, signal)).rejects.toThrow('an earlier mount');
  await kernelMount.unmount(place, signal);
});

test('a wrong path is refused at Create', async () => {
  const create = (given, more) => kernelMount.create({ ...placeOf(given), ...more }, signal);
  const root = scratch();
  await expect(create({ o: 'bind', device: `${root}/none` })).rejects.toThrow('does not exist');
  await expect(create({ o: 'bind', device: root }, { root })).rejects.toThrow('overlaps');
  await expect(create({ type: 'ext4', device: root })).rejects.toThrow('not a block device');
});

test('a filesystem that the kernel lacks, or an option that it refuses, leaves nothing mounted', async () => {
  const lacking = placeOf({ type: 'nosuchfs', device: 'x' });
  await expect(kernelMount.mount(lacking, signal)).rejects.toThrow('this kernel has no nosuchfs filesystem');
  const refused = placeOf({ type: 'tmpfs', o: 'size=lots' });
  await expect(kernelMount.mount(refused, signal)).rejects.toThrow('refused the type or an option');
  expect([mountAt(lacking.target), mountAt(refused.target)]).toEqual([undefined, undefined]);
});
