import { adminOf } from '../support/admin.js';
import { sh } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { interleave, printRatio, timed } from './measure.js';

const MEBIBYTES = { small: 50, large: 5120 };

export default async function snapshots() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  const admin = adminOf(daemon);

  async function compare(title, options, prepare, step) {
    for (const [name, mebibytes] of Object.entries(MEBIBYTES)) {
      await daemon.create(name, options);
      await sh('head -c "$2"M /dev/zero | split -a 4 -b 1M - "$1/"; sync', await daemon.mount(name), String(mebibytes));
      await prepare(name);
    }
    let count = 0;
    const contender = (name) => () => timed(() => step(name, `made${++count}`));
    const { small, large } = await interleave(21, { small: contender('small'), large: contender('large') });
    printRatio(`${title}, 5 GiB of data`, 'ms', large, ['50 MiB', small], { atMost: 1.5 });
    for (const name of Object.keys(MEBIBYTES)) await daemon.unmount(name);
    for (const name of await daemon.names()) await daemon.remove(name);
    await admin.check();
  }

  await compare('btrfs snapshot', { size: '7G', fs: 'btrfs' }, () => {}, admin.snapshot);
  await compare(
    'Overlay clone',
    {},
    (name) => admin.snapshot(name, 'snap'),
    (name, made) => daemon.create(made, { from: `${name}@snap`, type: 'overlay' }),
  );
  await daemon.close();
}
