// Runs the benchmarks that are named, or all. scripts/bench.sh gives it a private host.
import { cpus, release, totalmem } from 'node:os';
import { printHeading } from './measure.js';

const ALL = [
  'engines',
  'loop',
  'fio',
  'sshfs',
  'rclone',
  'archive',
  'backups',
  'snapshots',
  'databases',
  'instant',
  'pools',
  'small-files',
  'scale',
  'load',
];

const chosen = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = chosen.find((name) => !ALL.includes(name));
if (unknown) throw new Error(`There is no benchmark "${unknown}". Choose from: ${ALL.join(', ')}.`);

const memory = Math.round(totalmem() / 2 ** 30);
console.log(
  `${cpus().length} × ${cpus()[0].model}, ${memory} GiB, Linux ${release()}, Node ${process.versions.node}\n`,
);
printHeading();
for (const name of chosen) await (await import(`./${name}.js`)).default();
process.exit(0);
