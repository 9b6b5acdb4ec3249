import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';
import { memoryOf, percentile, printFigure, printRatio, timed } from './measure.js';
import { inParallel } from './scale.js';

export default async function load() {
  const daemon = await startDaemon({ env: { TSVOL_TRASH: '0' } });
  await daemon.create('watched');

  const connections = [];
  const silent = createServer((connection) => connections.push(connection.on('error', () => {}))).listen(
    0,
    '127.0.0.1',
  );
  await once(silent, 'listening');
  const hanging = daemon
    .create('remote', { sshcmd: 'me@127.0.0.1:', port: silent.address().port, password: 'x' })
    .catch(() => {});
  let formatting = true;
  const format = async (name) => {
    while (formatting) await daemon.create(name, { size: '1G' }).then(() => daemon.remove(name));
  };
  const formatters = Promise.all(['one', 'two'].map(format));
  const gets = [];
  while (gets.length < 4000) gets.push(await timed(() => daemon.status('watched')).finally(() => sleep(1)));
  formatting = false;
  printFigure('p99 of Get while images are formatted and an SSH server hangs', 'ms', percentile(gets, 0.99), {
    atMost: 10,
  });
  silent.close();
  connections.forEach((connection) => connection.destroy());
  await Promise.all([hanging, formatters]);

  const base = scratch();
  /** Ten calls for each volume, as Docker makes them. */
  const churn = (calls) =>
    inParallel(calls / 10, 32, async (at) => {
      const name = `churn${at}`;
      await daemon.status(name).catch(() => {});
      await daemon.create(name, at % 50 === 0 ? { base } : {});
      for (const call of [daemon.status, daemon.mount, daemon.status, daemon.unmount, daemon.status]) await call(name);
      await Promise.all([daemon.call('Capabilities'), daemon.status(name)]);
      await daemon.remove(name);
    });
  await churn(30_000);
  const warm = memoryOf(daemon.pid());
  await churn(100_000);
  printRatio('Memory after 100,000 more calls', 'MiB', memoryOf(daemon.pid()), ['before', warm], { atMost: 1.05 });
  printFigure('Peak memory under 32 clients', 'MiB', memoryOf(daemon.pid(), 'VmHWM'), { atMost: 90 });
  await daemon.close();
}
