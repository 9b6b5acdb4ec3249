import { existsSync, readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { quote } from '../../common/errors.js';
import { MiB, parseSize } from '../../common/units.js';
import type { Limits } from '../containers/record.js';
import { invalid } from '../mounts/mount.js';

export interface LimitFlags {
  memory?: string;
  cpus?: string;
  pidsLimit?: string;
}

const CGROUPS = '/sys/fs/cgroup';
const CPU_PERIOD = 100_000;

/** 0 means no limit, as in Docker, and so does a pid limit of -1. */
export function parseLimits(flags: LimitFlags): Limits {
  const memory = parseSize(flags.memory ?? '0');
  if (memory > 0 && memory < 6 * MiB) {
    throw invalid(`a memory limit of ${memory} bytes is below the least, 6 MiB`, 'give a unit, as in -m 512m');
  }
  const share = Number(flags.cpus ?? '0');
  if (share !== 0 && !(share >= 0.01 && share <= cpus().length)) {
    throw invalid(`--cpus ${quote(flags.cpus ?? '')} is out of range`, `give a number from 0.01 to ${cpus().length}`);
  }
  const pids = Number(flags.pidsLimit ?? '0');
  if (!Number.isSafeInteger(pids)) {
    throw invalid(`--pids-limit ${quote(flags.pidsLimit ?? '')} is not a whole number`, 'give one such as 100');
  }
  return { memory: memory || undefined, cpus: share || undefined, pids: pids > 0 ? pids : undefined };
}

/** In the terms of cgroups v1, which runc translates for v2. As in Docker, swap may add as much again as the memory. */
export function resourcesSpec({ memory, cpus, pids }: Limits): object {
  return {
    // runc then allows the few devices that every container has.
    devices: [{ allow: false, access: 'rwm' }],
    memory: memory && { limit: memory, swap: canLimitSwap() ? 2 * memory : undefined },
    cpu: cpus && { period: CPU_PERIOD, quota: Math.round(cpus * CPU_PERIOD) },
    pids: pids && { limit: pids },
  };
}

export function hasCgroupsV2(): boolean {
  return existsSync(`${CGROUPS}/cgroup.controllers`);
}

/** The root group of v2 has no limits of its own, so its children tell. */
function canLimitSwap(): boolean {
  if (!hasCgroupsV2()) return existsSync(`${CGROUPS}/memory/memory.memsw.limit_in_bytes`);
  return ['.', ...readdirSync(CGROUPS)].some((group) => existsSync(`${CGROUPS}/${group}/memory.swap.max`));
}
