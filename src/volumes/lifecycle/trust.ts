import { TsvolError } from '../../common/errors.js';
import { requireVolume } from '../state/find-volume.js';
import { lockedInTime } from '../state/locking.js';
import { placeOf, type Store } from '../state/store.js';

/** Accepts the host key that a volume's server presents now, and returns its fingerprint. */
export function trustVolume(store: Store, name: string): Promise<string> {
  return lockedInTime(store, { name, what: 'asking for the host key' }, async (signal) => {
    const volume = requireVolume(store, name);
    if (!volume.backend.hostKeys) {
      const cause = `${volume.backend.name} volumes have no host key`;
      throw new TsvolError('UNSUPPORTED', cause, { hint: 'give the name of a volume on an SSH server' });
    }
    const fingerprint = await volume.backend.hostKeys.trust(placeOf(store, volume), signal);
    store.log.info({ volume: name, fingerprint }, 'host key trusted');
    return fingerprint;
  });
}
