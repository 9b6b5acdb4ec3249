/** The options that set a volume's top directory. */
import { octalMode } from './octal-kinds.js';
import { type OptionTable, ownerId } from './option-kinds.js';

export type Ownership = { uid?: number; gid?: number; mode?: string };

export const ownership: OptionTable<Ownership> = { uid: ownerId, gid: ownerId, mode: octalMode };

/** The `changes` of a backend that takes `ownership`. */
export const ownershipChanges = {
  keys: Object.fromEntries(Object.keys(ownership).map((key) => [key, 'when it next goes from unused to mounted'])),
};
