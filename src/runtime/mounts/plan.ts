import { quote } from '../../common/errors.js';
import { findContainer } from '../containers/record.js';
import { parseMountFlag } from './mount-flag.js';
import { type DriverOptions, invalid, type Mount } from './mount.js';
import { anonymousVolume, parseTmpfsFlag, parseVolumeFlag } from './short-flags.js';

export interface MountFlags {
  volume?: string[];
  mount?: string[];
  tmpfs?: string[];
  volumesFrom?: string[];
  volumeDriver?: string;
}

export interface MountPlan {
  /** Outer destinations come before those within them. */
  mounts: Mount[];
  options: Map<Mount, DriverOptions>;
}

/**
 * Settles what is mounted where. At one destination, as in Docker, a mount with a source or a tmpfs wins over
 * `--volumes-from`, and that wins over `-v DESTINATION` and the image's Volumes.
 */
export function planMounts(flags: MountFlags, imageVolumes: string[]): MountPlan {
  const short = [...new Set(flags.volume)].map((text) => parseVolumeFlag(text, flags.volumeDriver));
  const long = new Map((flags.mount ?? []).map(parseMountFlag).map(({ mount, options }) => [mount, options]));
  const isAnonymous = (mount: Mount): boolean => mount.type === 'volume' && mount.anonymous;
  const explicit = [
    ...short.filter((mount) => !isAnonymous(mount)),
    ...long.keys(),
    ...[...new Set(flags.tmpfs)].map(parseTmpfsFlag),
  ];
  const destinations = explicit.map(({ destination }) => destination);
  const repeated = destinations.find((destination, index) => destinations.indexOf(destination) < index);
  if (repeated) throw invalid(`two mounts have the destination ${quote(repeated)}`, 'give each its own');

  const weakestFirst = [
    ...imageVolumes.map((path) => anonymousVolume(`/${path}`, flags.volumeDriver)),
    ...short.filter(isAnonymous),
    ...(flags.volumesFrom ?? []).flatMap(inheritedMounts),
    ...explicit,
  ];
  const winners = [...new Map(weakestFirst.map((mount) => [mount.destination, mount])).values()];
  const depth = ({ destination }: Mount): number => destination.split('/').length;
  return { mounts: winners.sort((one, other) => depth(one) - depth(other)), options: long };
}

/** `CONTAINER[:ro|rw]`. */
function inheritedMounts(text: string): Mount[] {
  const [, reference, mode] = /^([^:]+)(?::(ro|rw))?$/.exec(text) ?? [];
  if (!reference) throw invalid(`--volumes-from ${quote(text)} is malformed`, 'write CONTAINER or CONTAINER:ro');
  return findContainer(reference).mounts.flatMap((mount): Mount[] => {
    const readOnly = mount.readOnly || mode === 'ro';
    if (mount.type === 'volume') return [{ ...mount, readOnly, copy: false, holder: undefined, source: undefined }];
    return mount.type === 'bind' ? [{ ...mount, readOnly }] : [];
  });
}
