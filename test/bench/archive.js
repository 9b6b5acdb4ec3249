import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { mkdirSync, writeFileSync } from 'node:fs';
import { scratch, sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { MiB } from '../support/volumes.js';
import { interleave, memoryOf, printFigure, printRatio, timed } from './measure.js';

/** 2 GiB: 16 files of 96 MiB and 16,384 of 32 KiB. Half of each kind is random, and half is text that packs 2:1. */
function writeMixedFiles(directory) {
  const content = (size, at) => (at % 2 ? randomBytes(size) : randomBytes(size / 2).toString('hex'));
  for (let at = 0; at < 16; at++) writeFileSync(join(directory, `large${at}`), content(96 * MiB, at));
  for (let at = 0; at < 16_384; at++) {
    mkdirSync(join(directory, `small${at >> 7}`), { recursive: true });
    writeFileSync(join(directory, `small${at >> 7}`, String(at)), content(32 * 1024, at));
  }
}

export default async function archive() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  await daemon.create('mixed');
  const [data, work] = [await daemon.mount('mixed'), scratch()];
  writeMixedFiles(data);
  await daemon.unmount('mixed');
  const file = join(work, 'backup.tar.zst');
  const afterSync = (before, step) => async () => {
    await before();
    await sh('sync');
    return timed(step);
  };

  // By hand, too, the result is flushed before the command counts as done.
  const removeFile = () => sh('rm -f "$1"', file);
  const exports = await interleave(3, {
    hand: afterSync(removeFile, () => sh('tar --zstd -cf "$1" -C "$2" .; sync "$1"', file, data)),
    tsvol: afterSync(removeFile, () => daemon.cli('export', 'mixed', '-o', file)),
  });
  printRatio('Export 2 GiB of mixed files', 's', exports.tsvol / 1000, ['tar --zstd', exports.hand / 1000], {
    atMost: 1.1,
  });

  const removeCopies = async () => {
    await Promise.all([daemon.remove('copy'), sh('rm -rf "$1/copy"', work)]);
    await daemon.post('/v1/root.check', {});
  };
  const imports = await interleave(3, {
    hand: afterSync(removeCopies, () => sh('mkdir "$2/copy"; tar -xf "$1" -C "$2/copy"; sync -f "$2"', file, work)),
    tsvol: afterSync(removeCopies, () => daemon.cli('import', 'copy', file)),
  });
  printRatio('Import them', 's', imports.tsvol / 1000, ['tar --zstd', imports.hand / 1000], { atMost: 1.1 });
  printFigure("The daemon's peak memory meanwhile", 'MiB', memoryOf(daemon.pid(), 'VmHWM'));
  await Promise.all([removeCopies(), removeFile()]);
  await daemon.close();
}
