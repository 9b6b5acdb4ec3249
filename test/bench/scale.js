import { startDaemon } from '../support/daemon.js';
import { interleave, median, memoryOf, printFigure, printRatio, timed } from './measure.js';

/** "The same" and "no slower", with room for the noise between two equal contenders. */
const SAME = { atMost: 1.15 };

export async function inParallel(count, clients, work) {
  let next = 0;
  const client = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: clients }, client));
}

export default async function scale() {
  const options = { env: { TSVOL_TRASH: '0', TSVOL_LOG_LEVEL: 'warn' } };
  const [few, many] = [await startDaemon(options), await startDaemon(options)];
  await inParallel(1000, 16, (at) => few.create(`v${at}`));
  await inParallel(10_000, 16, (at) => many.create(`v${at}`));

  async function compare(title, rounds, measure, target) {
    const figures = await interleave(rounds, { few: () => measure(few), many: () => measure(many) });
    printRatio(`${title} at 10,000 volumes`, 'ms', figures.many, ['at 1,000', figures.few], target);
    return figures.many;
  }
  const restart = async (daemon) => (await daemon.stop(), timed(daemon.start));
  printFigure('Start-up at 10,000 volumes', 'ms', await compare('Start-up', 5, restart, { atMost: 10 }), {
    atMost: 2000,
  });
  await compare('Create', 500, (daemon) => timed(() => daemon.create('new')).finally(() => daemon.remove('new')), SAME);
  await compare('Get', 3000, (daemon) => timed(() => daemon.status('v500')), SAME);
  await compare(
    'Mount',
    500,
    (daemon) => timed(() => daemon.mount('v500')).finally(() => daemon.unmount('v500')),
    SAME,
  );
  await compare('List', 51, (daemon) => timed(() => daemon.call('List')), { atMost: 10 });
  await inParallel(20_000, 32, (at) => many.status(`v${at % 10_000}`));
  printFigure('Peak memory at 10,000 volumes', 'MiB', memoryOf(many.pid(), 'VmHWM'), { atMost: 130 });
  await many.stop();

  await inParallel(200, 4, (at) => few.create(`image${at}`, { size: '16M' }));
  const [first, last] = [[], []];
  for (let pass = 0; pass < 5; pass++) {
    const mounts = [];
    for (let at = 0; at < 200; at++) mounts.push(await timed(() => few.mount(`image${at}`)));
    first.push(...mounts.slice(0, 30));
    last.push(...mounts.slice(-30));
    await inParallel(200, 8, (at) => few.unmount(`image${at}`));
  }
  printRatio('Mount of loop volumes 171 to 200', 'ms', median(last), ['1 to 30', median(first)], SAME);
  await few.stop();
}
