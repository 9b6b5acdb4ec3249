import { chmod, chown, stat } from 'node:fs/promises';
import type { Ownership } from '../../backends/option-kinds.js';
import { holdersOf } from '../disk/holder-record.js';
import type { Store, Volume } from '../state/store.js';
import { findProcessUsing } from './find-process.js';

/** Under the volume's lock: gives its top directory the owner and mode of its options, unless a process has it. */
export async function applyOwnership(store: Store, volume: Volume, directory: string): Promise<void> {
  const options = volume.record.options as Ownership;
  if (!volume.backend.content?.setsOwner || (options.uid ?? options.gid ?? options.mode) === undefined) return;
  const now = await stat(directory);
  const { uid = now.uid, gid = now.gid } = options;
  const mode = options.mode === undefined ? now.mode & 0o7777 : parseInt(options.mode, 8);
  const [sameOwner, sameMode] = [uid === now.uid && gid === now.gid, mode === (now.mode & 0o7777)];
  if (sameOwner && sameMode) return;
  if (holdersOf(volume).length > 0 && (await findProcessUsing(store, volume)) !== undefined) return;
  if (!sameOwner) await chown(directory, uid, gid);
  if (!sameMode) await chmod(directory, mode);
}
