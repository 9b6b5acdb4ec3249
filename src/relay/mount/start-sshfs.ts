import { closeSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { type RunningTool, startTool } from '../../linux/tools.js';
import type { MountJob } from '../messages.js';
import { PRELOAD_LIBRARY } from '../programs.js';
import { SSHFS } from '../sshfs-program.js';
import { LARGEST_REQUEST, type Survey } from '../survey.js';

/** Where the daemon put the FUSE device, and where sshfs gets it. */
export const DEVICE = 3;

export interface SshfsProcess extends RunningTool {
  /** See `report_close` in addon/sshfs/origin.c. */
  stopReportingCloses: () => void;
}

/** Starts sshfs on the mount that the daemon made, speaking SFTP on its standard streams. */
export function startSshfs(job: MountJob, { root, facts }: Survey, more: string[]): SshfsProcess {
  // By descriptor, since LD_PRELOAD cannot name a path that has a space or a colon.
  const library = openSync(PRELOAD_LIBRARY, 'r');
  const inherit = [DEVICE, library];
  const options = ['passive', 'no_check_root', ...more];
  if (facts.largeRequests) options.push(`max_read=${LARGEST_REQUEST}`, `max_write=${LARGEST_REQUEST}`);
  for (const kind of ['uid', 'gid'] as const) {
    const map = job.idMaps[kind];
    if (!map) continue;
    options.push(`${kind}file=/proc/self/fd/${DEVICE + inherit.length}`);
    inherit.push(unnamedFile(`${job.controlSocket}.${kind}`, map.map((pair) => `${pair.join(':')}\n`).join('')));
  }
  const list = [...options, ...job.sshfsOptions].map((option) => option.replace(/[\\,]/g, '\\$&')).join(',');
  const remote = `relay:${Buffer.from(root, 'latin1').toString()}`;
  const sshfs = startTool(SSHFS, [remote, `/dev/fd/${DEVICE}`, '-f', '-o', list], {
    stdin: 'pipe',
    inherit,
    env: { LD_PRELOAD: `/proc/self/fd/${DEVICE + 1}` },
  });
  for (const map of inherit.slice(2)) closeSync(map);
  return { ...sshfs, stopReportingCloses: () => void readSync(library, Buffer.alloc(1)) };
}

function unnamedFile(path: string, text: string): number {
  const descriptor = openSync(path, 'w', 0o600);
  rmSync(path);
  writeFileSync(descriptor, text);
  return descriptor;
}
