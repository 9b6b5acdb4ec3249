import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { run, scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { repositoryAt } from '../support/restic.js';
import { MiB } from '../support/volumes.js';
import { interleave, printFigure, printRatio, timed } from './measure.js';

/** 1 GiB: 100 files of 8 MiB and 7,200 of 32 KiB. Half of each kind is random, and half is text that packs 2:1. */
const FILES = [
  ...Array.from({ length: 100 }, (_, at) => [`large/${at}`, 8 * MiB]),
  ...Array.from({ length: 7200 }, (_, at) => [`small${at >> 7}/${at}`, 32 * 1024]),
];

/** Gives every `step`th file new content. */
function writeFiles(directory, step) {
  for (let at = 0; at < FILES.length; at += step) {
    const [path, size] = [join(directory, FILES[at][0]), FILES[at][1]];
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, at % 2 ? randomBytes(size / 2).toString('hex') : randomBytes(size));
  }
}

export default async function backups() {
  // restic tunes the cost of its password's hash when it makes a repository, so all are copies of one.
  const [empty, ours, theirs] = [repositoryAt(), repositoryAt(), repositoryAt()];
  await empty.restic('init');
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  await daemon.create('mixed', ours.options);
  const [data, cache] = [await daemon.mount('mixed'), scratch()];
  await daemon.unmount('mixed');
  writeFiles(data, 1);

  let made;
  const byHand = () => run('restic', ['backup', '--quiet', data], { env: { ...theirs.env, RESTIC_CACHE_DIR: cache } });
  const byTsvol = async () => (made = JSON.parse(await daemon.cli('backup', 'create', 'mixed', '--json')));
  const after = (before, step) => async () => {
    await before();
    await sh('sync');
    return timed(step);
  };

  const reset = ({ location }) => sh('rm -rf "$2"; cp -a "$1" "$2"', empty.location, location);
  const forget = async () => {
    await daemon.stop();
    await sh('rm -f "$1/volumes/mixed/backup.json"', daemon.root);
    await Promise.all([reset(ours), daemon.start()]);
  };
  const first = await interleave(3, { hand: after(() => reset(theirs), byHand), tsvol: after(forget, byTsvol) });
  const target = { atMost: 1.15 };
  printRatio('First backup of 1 GiB of mixed files', 's', first.tsvol / 1000, ['restic', first.hand / 1000], target);

  const change = () => writeFiles(data, 100);
  const next = await interleave(9, { hand: after(change, byHand), tsvol: after(change, byTsvol) });
  printRatio('The next, with 1% of them changed', 's', next.tsvol / 1000, ['restic', next.hand / 1000], target);
  printFigure(`Files that it reads, of ${made.files.toLocaleString('en-US')}`, 'files', made.filesRead, {
    atMost: FILES.length / 100,
  });
  await daemon.close();
  await sh('rm -rf "$@"', ours.location, theirs.location);
}
