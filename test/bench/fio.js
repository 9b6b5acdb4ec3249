import { join } from 'node:path';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { interleave, printRatio } from './measure.js';

const TIMED = '--time_based --runtime=300ms';
const DIRECT = `--bs=4k --direct=1 --ioengine=libaio ${TIMED}`;

/** fio drops the file from the page cache before each job. */
const JOBS = [
  { title: 'sequential write', flags: '--rw=write --bs=1M --end_fsync=1', unit: 'MiB/s', loop: 0.9 },
  { title: 'sequential read', flags: '--rw=read --bs=1M', unit: 'MiB/s', loop: 0.9 },
  { title: 'random 4k read, depth 16', flags: `--rw=randread ${DIRECT} --iodepth=16`, unit: 'IOPS', loop: 0.9 },
  { title: 'random 4k read, depth 1', flags: `--rw=randread ${DIRECT}`, unit: 'IOPS', loop: 0.9 },
  { title: 'random 4k write, depth 16', flags: `--rw=randwrite ${DIRECT} --iodepth=16`, unit: 'IOPS' },
  { title: '4k write with fdatasync', flags: `--rw=randwrite --bs=4k --fdatasync=1 ${TIMED}`, unit: 'IOPS', hand: 1 },
];

async function runJob(directory, { flags, unit }) {
  const common = ['--name=job', `--filename=${join(directory, 'file')}`, '--size=256M', '--output-format=json'];
  const [{ read, write }] = JSON.parse(await run('fio', [...common, ...flags.split(' ')])).jobs;
  return unit === 'IOPS' ? read.iops + write.iops : (read.bw_bytes + write.bw_bytes) / 2 ** 20;
}

export default async function fio() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const places = { host: scratch(), hand: scratch() };
  const volumes = { dir: {}, overlay: { base: scratch() }, loop: { size: '2G' } };
  for (const [name, options] of Object.entries(volumes)) {
    await daemon.create(name, options);
    places[name] = await daemon.mount(name);
  }
  const image = join(scratch(), 'image');
  await sh(
    'fallocate -l 2G "$1"; mkfs.ext4 -q -E nodiscard,lazy_itable_init=0 "$1"; mount -o loop "$1" "$2"',
    image,
    places.hand,
  );
  for (const directory of Object.values(places)) await runJob(directory, JOBS[0]);

  for (const job of JOBS) {
    const names = ['host', ...Object.keys(volumes), ...(job.hand ? ['hand'] : [])];
    const contenders = Object.fromEntries(names.map((name) => [name, () => runJob(places[name], job)]));
    const figures = await interleave(21, contenders, { warmUp: false });
    const print = (name, peer, atLeast) =>
      printRatio(`fio, ${job.title}: ${name}`, job.unit, figures[name], peer, { atLeast });
    for (const name of ['dir', 'overlay']) print(name, ['host', figures.host], 0.97);
    print('loop', job.hand ? ['hand-made loop', figures.hand] : ['host', figures.host], job.hand ?? job.loop);
  }
  await sh('umount "$1"; rm "$2" "$3/file"', places.hand, image, places.host);
  for (const name of Object.keys(volumes)) await daemon.unmount(name);
  await daemon.close();
}
