import { packagePath } from '../../common/package-path.js';
import type { Command, HostKeys, Job, RelayStatus } from '../../relay/messages.js';
import type { Place } from '../backend.js';
import { HelperControl, type HelperProgram, startHelper } from '../shared/helper-process.js';

export type RelayControl = HelperControl<Command, RelayStatus>;

const RELAY: HelperProgram = {
  title: 'the SSH relay',
  script: packagePath('dist/relay/main.js'),
  nodeFlags: ['--max-semi-space-size=2', '--v8-pool-size=1'],
};

/**
 * Starts the relay on a job, and returns the host keys that it met. After a `mount` job, which needs the FUSE
 * `device`, the relay keeps running. Only the relay loads SSH code, which keeps the daemon small.
 */
export async function runRelay(job: Job, signal: AbortSignal, device?: number): Promise<HostKeys> {
  const start = { volume: job.login.volume, job, descriptor: device, signal };
  return (await startHelper<{ hostKeys: HostKeys }>(RELAY, start)).hostKeys;
}

export function relayOf(place: Pick<Place, 'runDirectory' | 'id'>): RelayControl {
  return new HelperControl(place, 'ssh');
}
