import { packagePath } from '../../common/package-path.js';
import type { Command, Contact, Job, RelayStatus } from '../../relay/messages.js';
import type { Place } from '../place.js';
import { HelperControl, type HelperProgram, startHelper } from '../shared/helper-process.js';
import { writeLastSeen } from './last-seen.js';
import type { SshfsOptions } from './options.js';
import { readPinnedKeys, writePinnedKeys } from './pinned-host-keys.js';
import { throwWithAliasHint } from './root-aliases.js';

export type RelayControl = HelperControl<Command, RelayStatus>;

const RELAY: HelperProgram = {
  title: 'the SSH relay',
  script: packagePath('dist/relay/main.js'),
  nodeFlags: ['--max-semi-space-size=2', '--v8-pool-size=1'],
};

/**
 * Starts the relay on a job, and stores what it learned of the server. After a `mount` job, which needs the FUSE
 * `device`, the relay keeps running. Only the relay loads SSH code, which keeps the daemon small.
 */
export async function runRelay(
  place: Place<SshfsOptions>,
  job: Job,
  signal: AbortSignal,
  device?: number,
): Promise<Contact> {
  const start = { volume: place.name, job, descriptor: device, signal };
  const contact = await startHelper<Contact>(RELAY, start).catch((error: unknown) =>
    throwWithAliasHint(error, place.options),
  );
  // After a check the record may yet keep its old address, which must keep its key.
  const earlier = job.task === 'check' ? await readPinnedKeys(place) : {};
  if (contact.hostKeys) await writePinnedKeys(place, { ...earlier, ...contact.hostKeys });
  if (contact.server) await writeLastSeen(place.home, contact.server);
  return contact;
}

export function relayOf(place: Pick<Place, 'runDirectory' | 'id'>): RelayControl {
  return new HelperControl(place, 'ssh');
}
