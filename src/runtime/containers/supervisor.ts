// The process that stays with a detached container: it writes the log, and releases the volumes at the end.
// Its argument is the container's ID, and descriptor 3 is the container's lock.
import { once } from 'node:events';
import { describeError } from '../../common/errors.js';
import { FORWARDED_SIGNALS, type Launched } from '../oci/launch.js';
import { exitCodeOf } from '../output.js';
import type { SupervisorReply, SupervisorRequest } from './detached.js';
import { noSuchContainer, readContainer } from './record.js';
import { supervise } from './start.js';

const [request] = (await once(process, 'message')) as [SupervisorRequest];
const id = process.argv[2] ?? '';

try {
  const container = readContainer(id);
  if (!container) throw noSuchContainer(id);
  await supervise({
    container,
    lock: 3,
    volumeOptions: new Map(container.mounts.map((mount, index) => [mount, request[index] ?? {}])),
    attachment: { interactive: container.interactive, tty: container.tty, foreground: false },
    onStarted,
  });
} catch (error) {
  reply({ failure: { message: describeError(error), exitCode: exitCodeOf(error) } });
}

/** At a shutdown the supervisor gets TERM, and must outlast its container to release the volumes. */
function onStarted(launched: Launched): void {
  for (const name of FORWARDED_SIGNALS) process.on(name, () => launched.signal(name));
  reply({});
}

function reply(message: SupervisorReply): void {
  if (!process.connected) return;
  process.send?.(message, () => {
    if (process.connected) process.disconnect();
  });
}
