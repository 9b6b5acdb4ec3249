import { TsvolError } from '../../common/errors.js';
import { addressOf } from '../../relay/endpoint.js';
import type { Changes } from '../backend.js';
import type { Place } from '../place.js';
import { readIdMaps } from './id-maps.js';
import { parseHostKey } from './known-hosts.js';
import { readLogin, serverOf } from './login.js';
import { optionTable, SSH_SETTINGS, type SshfsOptions } from './options.js';
import { readPinnedKeys } from './pinned-host-keys.js';
import { relayOf, runRelay } from './relay-client.js';
import { parseSshcmd } from './sshcmd.js';

const taking = (when: string, keys: string[]): Record<string, string> =>
  Object.fromEntries(keys.map((key) => [key, when]));

export const changes: Changes<SshfsOptions> = {
  keys: {
    ...taking('at its next mount', Object.keys(optionTable)),
    ...taking('at its next connection', Object.keys(SSH_SETTINGS)),
    ...taking('at its next connection', ['password', 'password_file', 'IdentityFile', 'passphrase_file']),
    ...taking('for a host that has no pinned key', [
      'hostkey',
      'StrictHostKeyChecking',
      'UserKnownHostsFile',
      'GlobalKnownHostsFile',
    ]),
    ...taking('at once', ['sshcmd', 'port', 'HostName', 'ProxyJump', 'ssh_config', 'outage_timeout']),
  },

  async check(place, signal) {
    const { path } = parseSshcmd(place.options.sshcmd);
    await requireRelayCanFollow(place, path, signal);
    await requireHostKeyAsPinned(place);
    const idMaps = await readIdMaps(place.options, { check: true });
    await runRelay(place, { task: 'check', login: await readLogin(place), path, idMaps }, signal);
  },

  async apply(place, signal) {
    const login = await readLogin(place);
    await relayOf(place).send({ command: 'login', login, outageSeconds: place.options.outage_timeout }, signal);
  },
};

/** A running relay keeps its directory, and would look for that one on the new server. */
async function requireRelayCanFollow(place: Place<SshfsOptions>, path: string, signal: AbortSignal): Promise<void> {
  const status = await relayOf(place).status(signal);
  if (!status || status.path === path) return;
  const reason =
    status.path === undefined ? 'an earlier version mounted it' : 'a mount cannot move to another directory';
  throw new TsvolError('IN_USE', `it is in use, and ${reason}`, { hint: 'stop its containers first' });
}

/** The pinned key would win, and the option be dropped. */
async function requireHostKeyAsPinned(place: Place<SshfsOptions>): Promise<void> {
  const { hostkey } = place.options;
  const pin = (await readPinnedKeys(place))[addressOf(serverOf(place.options))];
  if (hostkey === undefined || !pin || pin.fingerprint === parseHostKey(hostkey).fingerprint) return;
  throw new TsvolError('INVALID', `hostkey is not the pinned key, ${pin.fingerprint}`, {
    hint: `add --unset hostkey, or run "tsvol trust ${place.name}" first if the server's key has changed`,
  });
}
