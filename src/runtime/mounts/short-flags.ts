// -v and --tmpfs.
import { resolve } from 'node:path';
import { quote } from '../../common/errors.js';
import { randomId } from '../state.js';
import type { Mount, TmpfsMount, VolumeMount } from './mount.js';
import { invalid, parseDestination, parseVolumeName, PROPAGATIONS } from './mount.js';

/** At most one of each group. The last two groups are for SELinux and macOS, and do nothing here. */
const MODES = [['ro', 'rw'], ['nocopy'], PROPAGATIONS, ['z', 'Z'], ['consistent', 'cached', 'delegated']];

const TMPFS_FLAG = /^(defaults|r[ow]|a?sync|dirsync|(no)?(exec|suid|dev|mand|(dir|rel|strict)?atime))$/;
const TMPFS_SETTING = /^(size|mode|uid|gid|nr_inodes|nr_blocks|mpol)=./;

/** `DESTINATION` or `SOURCE:DESTINATION[:MODES]`. */
export function parseVolumeFlag(text: string, driver?: string): Mount {
  const parts = text.split(':');
  const [source = '', target, modeText] = parts;
  if (parts.length > 3 || parts.includes('')) {
    throw invalid(`-v ${quote(text)} is malformed`, 'write [SOURCE:]DESTINATION[:ro], or use --mount');
  }
  if (target === undefined) return anonymousVolume(source, driver);

  const modes = modeText?.split(',') ?? [];
  const chosen = MODES.map((group) => modes.find((mode) => group.includes(mode)));
  if (chosen.filter(Boolean).length < modes.length) {
    throw invalid(`-v ${quote(text)} has an unknown or repeated mode`, 'use ro, rw, nocopy or a bind propagation');
  }
  const [access, noCopy, propagation] = chosen;
  const common = { destination: parseDestination(target), readOnly: access === 'ro' };
  if (/^(\/|\.\.?(\/|$))/.test(source)) {
    if (noCopy) throw invalid(`-v ${quote(text)} is a bind mount`, 'leave out nocopy, which is for volumes');
    return { type: 'bind', source: resolve(source), ...common, propagation: propagation ?? 'rprivate', create: true };
  }
  if (propagation) throw invalid(`-v ${quote(text)} is a volume`, `leave out ${propagation}, which is for bind mounts`);
  return { type: 'volume', name: parseVolumeName(source), driver, ...common, anonymous: false, copy: !noCopy };
}

export function anonymousVolume(target: string, driver?: string): VolumeMount {
  const destination = parseDestination(target);
  return { type: 'volume', name: randomId(), driver, destination, readOnly: false, anonymous: true, copy: true };
}

/** `DESTINATION[:OPTIONS]`. */
export function parseTmpfsFlag(text: string): TmpfsMount {
  const [target = '', ...rest] = text.split(':');
  const options = rest.join(':').split(',').filter(Boolean);
  const unknown = options.find((option) => !TMPFS_FLAG.test(option) && !TMPFS_SETTING.test(option));
  if (unknown !== undefined) {
    throw invalid(`${quote(unknown)} is not a tmpfs option`, 'write it like --tmpfs /run:size=64m,mode=755,exec');
  }
  const readOnly = options.findLast((option) => option === 'ro' || option === 'rw') === 'ro';
  return { type: 'tmpfs', destination: parseDestination(target), readOnly, options };
}
