/**
 * A directory on an SSH server:
 *
 *   kernel --FUSE-- sshfs --SFTP on a pipe-- relay --SFTP in SSH-- server
 *
 * The files beside this one run in the daemon. The relay is in src/relay, and docs/relay.md explains it.
 */
import { openFuseDevice } from '../../linux/fuse.js';
import { requireMountPrivilege } from '../../linux/mount.js';
import { addressOf } from '../../relay/endpoint.js';
import { inspectSshfs } from '../../relay/sshfs-program.js';
import { type Backend, type Health, taggedFootprint } from '../backend.js';
import type { Place } from '../place.js';
import { changes } from './changes.js';
import { DROPPED_IN_FORMAT_1, formatFor } from './format.js';
import { readIdMaps } from './id-maps.js';
import { rememberDirectories } from './last-seen.js';
import { readLogin, serverOf } from './login.js';
import { mountSshfs, unmountSshfs } from './mount.js';
import { optionTable, REFUSED, settle, type SshfsOptions } from './options.js';
import { relayOf, runRelay } from './relay-client.js';
import { parseSshcmd } from './sshcmd.js';

export const sshfs: Backend<SshfsOptions> = {
  name: 'sshfs',
  options: {
    table: optionTable,
    chosenBy: ['sshcmd'],
    namedByType: true,
    required: ['sshcmd', 'outage_timeout'],
    refused: REFUSED,
    settle,
    formatFor,
    droppedInFormat1: DROPPED_IN_FORMAT_1,
  },
  supervision: { servedByHelper: true, health, unsettled },
  hostKeys: { trust },
  changes,
  mount: mountSshfs,
  unmount: unmountSshfs,
  footprint: taggedFootprint,

  async checkHost() {
    await inspectSshfs();
    requireMountPrivilege();
    await (await openFuseDevice()).close();
  },

  async create(place, signal) {
    const { path } = parseSshcmd(place.options.sshcmd);
    const idMaps = await readIdMaps(place.options, { check: true });
    await runRelay(place, { task: 'create', login: await readLogin(place), path, idMaps }, signal);
  },
};

async function trust(place: Place<SshfsOptions>, signal: AbortSignal): Promise<string> {
  const login = await readLogin(place, { anyHostKey: true });
  const { hostKeys } = await runRelay(place, { task: 'trust', login }, signal);
  await renewLogin(place, signal);
  return hostKeys?.[addressOf(serverOf(place.options))]?.fingerprint ?? '';
}

async function health(place: Place<SshfsOptions>, signal: AbortSignal): Promise<Health> {
  const status = await relayOf(place).status(signal);
  if (!status?.serving) return { dead: true, problem: 'sshfs or its relay has ended' };
  const { outage, reconnects, owedWrites, lostWrites, limits, skippedChanges = 0, directories } = status;
  await rememberDirectories(place.home, directories);
  const details = {
    Connection: outage ? 'reconnecting' : 'connected',
    Reconnects: reconnects,
    ...(outage && { ReconnectingSince: outage.since }),
    ...(owedWrites > 0 && { OwedWrites: owedWrites }),
    ...(lostWrites > 0 && { LostWrites: lostWrites }),
    ...(limits !== undefined && { ServerLimits: limits }),
    ...(skippedChanges > 0 && { SkippedAttributeChanges: skippedChanges }),
  };
  if (!outage) return { details };
  // The password or key file may have been changed along with the server.
  if (outage.loginRefused) await renewLogin(place, signal).catch(() => undefined);
  const effect = outage.failing ? 'calls fail' : 'calls wait';
  return { details, problem: `reconnecting since ${outage.since}, and ${effect}: ${outage.cause}` };
}

async function unsettled(place: Place<SshfsOptions>, signal: AbortSignal): Promise<Health | undefined> {
  const status = await relayOf(place).status(signal);
  if (!status?.owedWrites) return undefined;
  const problem = 'writes of the last container have yet to reach the server, and removing the volume drops them';
  return { problem, details: { OwedWrites: status.owedWrites } };
}

async function renewLogin(place: Place<SshfsOptions>, signal: AbortSignal): Promise<void> {
  await relayOf(place).send({ command: 'login', login: await readLogin(place) }, signal);
}
