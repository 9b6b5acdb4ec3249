/** From the options that a user typed to a backend and its typed options. */
import type { Backend } from '../../backends/backend.js';
import type { OptionKind, Options, OptionValue, TypedOption } from '../../backends/option-kinds.js';
import { backendNamed, backends, defaultBackend } from '../../backends/registry.js';
import { quote, TsvolError } from '../../common/errors.js';
import { nearestHint } from '../../common/spelling.js';
import { isBackupOption, settleBackupOptions } from './backup-options.js';
import { COMMON_OPTIONS, optionTableOf, otherKindOf } from './option-table.js';

export type GivenOptions = Record<string, OptionValue | null>;

/** Keys in their one spelling, with the text of their values. */
export type OptionTexts = Map<string, string>;

const MAX_OPTIONS = 100;
const NAMED_TYPES = backends.filter(({ options }) => options.namedByType).map(({ name }) => name);
const DEFAULT_KEEP = 24;

/** `known` is their backend, if they need not choose it. */
export function readOptions(given: GivenOptions, known?: Backend): OptionTexts {
  const entries = Object.entries(given);
  if (entries.length > MAX_OPTIONS) {
    throw new TsvolError('INVALID', `${entries.length} options were given`, { hint: `give at most ${MAX_OPTIONS}` });
  }
  const texts: OptionTexts = new Map();
  for (const [typed, value] of withoutPodmanExtras(rewritten(entries, known))) {
    const key = foldKey(typed);
    const text = String(value ?? '');
    if ((texts.get(key) ?? text) !== text) {
      throw new TsvolError('INVALID', `option ${quoteKey(typed)} is given twice with different values`, {
        hint: 'keys ignore case, so keep one',
      });
    }
    if (text.includes('\0')) {
      throw new TsvolError('INVALID', `option ${quoteKey(typed)} holds a NUL character`, { hint: 'take it out' });
    }
    texts.set(key, text);
  }
  return texts;
}

/** The backend that the options select, if they select one. */
export function chosenBackend(texts: OptionTexts): Backend | undefined {
  const choices = backends.flatMap((backend) => {
    const key = backend.options.chosenBy.find((candidate) => candidate !== 'type' && texts.has(foldKey(candidate)));
    return key === undefined ? [] : [{ key, backend }];
  });
  const typed = backendOfType(texts);
  if (typed) choices.unshift({ key: `type=${texts.get('type')?.trim().slice(0, 40) ?? ''}`, backend: typed });
  const [first] = choices;
  const other = choices.find(({ backend }) => backend !== first?.backend);
  if (first && other) {
    const cause = `${first.key} is for ${first.backend.name} volumes and ${other.key} is for ${other.backend.name} volumes`;
    throw new TsvolError('INVALID', cause, { hint: 'a volume has one backend, so drop one of them' });
  }
  return first?.backend;
}

/** The backend and the options of a new volume. */
export function parseOptions(texts: OptionTexts): { backend: Backend; options: Options } {
  const backend = chosenBackend(texts) ?? defaultBackend;
  return { backend, options: settleOptions(backend, decodeOptions(backend, texts)) };
}

export function decodeOptions(backend: Backend, texts: OptionTexts): Options {
  const table = Object.entries(optionTableOf(backend));
  const options: Options = {};
  for (const [folded, text] of texts) {
    const known = table.find(([key]) => foldKey(key) === folded);
    const other = otherKindOf(backend, folded);
    if (known) options[known[0]] = decode(...known, text);
    else if (other) options[folded] = decode(folded, other, text);
    else if (folded !== 'type') throw unknownOption(backend, folded);
  }
  return options;
}

/** The documented spelling of a key. */
export function spellingOf(backend: Backend, typed: string): string {
  const known = Object.keys(optionTableOf(backend)).find((key) => foldKey(key) === foldKey(typed));
  if (known === undefined && !otherKindOf(backend, foldKey(typed))) throw unknownOption(backend, foldKey(typed));
  return known ?? foldKey(typed);
}

/** Options that mean the same come out equal. */
export function settleOptions(backend: Backend, decoded: Options): Options {
  const { from, snapshot_every, snapshot_keep, snapshot_max_freeze, ...rest } = decoded;
  const own = Object.fromEntries(Object.entries(rest).filter(([key]) => !isBackupOption(key)));
  if (snapshot_keep !== undefined && snapshot_every === undefined) {
    throw new TsvolError('INVALID', 'snapshot_keep has no schedule to prune', { hint: 'add snapshot_every=1h' });
  }
  const schedule = snapshot_every === undefined ? {} : { snapshot_every, snapshot_keep: snapshot_keep ?? DEFAULT_KEEP };
  const entries = Object.entries({
    ...backend.options.settle(own),
    from,
    ...schedule,
    snapshot_max_freeze,
    ...settleBackupOptions(rest),
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** What follows a key with no "=" in between may be a secret. */
function quoteKey(key: string): string {
  return quote(key.replace(/[^\w.-].*/s, '...'));
}

function foldKey(key: string): string {
  return key.trim().replace(/^--/, '').toLowerCase().replaceAll('-', '_');
}

/** A backend may have a syntax of its own, such as the comma lists of mount(8). */
function rewritten(typed: TypedOption[], known?: Backend): TypedOption[] {
  const keys = new Set([...typed.map(([key]) => foldKey(key)), ...(known?.options.chosenBy ?? [])]);
  const kinds = backends.flatMap(({ options }) =>
    options.chosenBy.filter((key) => keys.has(key)).map((key) => options.table[key]),
  );
  return kinds.find((kind) => kind?.rewriteAll)?.rewriteAll?.(typed) ?? typed;
}

/**
 * Podman forwards its own `nocopy`, and repeats parts of `o` as UID, GID, SIZE, INODES and NOQUOTA.
 * A kernel mount reads `o` itself. For the other backends, an `o` of such parts is read as separate options.
 */
function withoutPodmanExtras(all: TypedOption[]): TypedOption[] {
  const entries = all.filter(([key]) => !['nocopy', 'copy', 'NOQUOTA'].includes(key));
  const o = entries.find(([key]) => key === 'o')?.[1];
  if (o === undefined) return entries;
  const rest = entries.filter(([key]) => !['UID', 'GID', 'SIZE', 'INODES'].includes(key));
  const forKernel = rest.some(([key, value]) => key === 'device' || (key === 'type' && !isNamedType(String(value))));
  const parts = String(o ?? '').split(',');
  if (forKernel || !parts.every((part) => /^((uid|gid|mode|size)=.*|noquota|)$/.test(part))) return rest;
  const pairs = parts.filter((part) => part.includes('=')).map((part) => part.split('=', 2) as [string, string]);
  return [...rest.filter(([key]) => key !== 'o'), ...pairs];
}

function isNamedType(type: string): boolean {
  return NAMED_TYPES.includes(type.trim().toLowerCase());
}

/** `type` names one of our backends or, as in Docker's local driver, a filesystem. */
function backendOfType(texts: OptionTexts): Backend | undefined {
  const type = texts.get('type')?.trim().toLowerCase();
  if (type === undefined) return undefined;
  const about = { keys: new Set(texts.keys()), isBackendName: isNamedType(type) };
  const claimant = backends.find(({ options }) => options.claimsType?.(type, about));
  if (claimant) return claimant;
  if (isNamedType(type)) return backendNamed(type);
  throw new TsvolError('INVALID', `type ${quote(type)} is not a backend`, {
    hint: `give one of ${NAMED_TYPES.join(', ')} or tmpfs, or add device= to mount a filesystem of that type`,
  });
}

function decode(key: string, kind: OptionKind, text: string): OptionValue {
  try {
    return kind.decode(text);
  } catch (cause) {
    if (!(cause instanceof TsvolError)) throw cause;
    throw new TsvolError(cause.code, `option ${key}: ${cause.message}`, { hint: cause.hint });
  }
}

function unknownOption(backend: Backend, folded: string): TsvolError {
  for (const { options } of [backend, ...backends]) {
    const match = Object.entries(options.refused ?? {}).find(([key]) => foldKey(key) === folded);
    if (match) return new TsvolError('INVALID', `option ${match[0]} is refused`, { hint: match[1] });
  }
  if (Object.hasOwn(COMMON_OPTIONS, folded)) {
    const cause = `option ${folded} does not apply to ${backend.name} volumes, whose data tsvol does not own`;
    return new TsvolError('INVALID', cause, { hint: 'drop it, or use a dir, overlay or loop volume' });
  }
  const owner = backends.find(({ options }) => Object.keys(options.table).some((key) => foldKey(key) === folded));
  if (owner) {
    const cause = `option ${folded} is for ${owner.name} volumes, and the other options select ${backend.name}`;
    const choose =
      backend === defaultBackend ? `add ${owner.options.chosenBy[0] ?? 'type'}=..., or drop it` : 'drop it';
    return new TsvolError('INVALID', cause, { hint: choose });
  }
  return new TsvolError('INVALID', `option ${quoteKey(folded)} is not known`, { hint: suggestKey(backend, folded) });
}

function suggestKey(backend: Backend, folded: string): string {
  // With no backend chosen, the key that would have chosen one may be the misspelt one.
  const keys = [
    'type',
    ...(backend === defaultBackend ? backends : [backend]).flatMap((one) => Object.keys(optionTableOf(one))),
  ];
  return nearestHint(folded, keys, foldKey);
}
