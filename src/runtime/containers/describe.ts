import { readFileSync } from 'node:fs';
import { hasCode } from '../../common/errors.js';
import type { Mount } from '../mounts/mount.js';
import { since } from '../output.js';
import { commandOf, type Container, containerPath } from './record.js';

export function statusLine({ status, startedAt, finishedAt, exitCode }: Container): string {
  if (status === 'running') return `Up ${since(startedAt)}`;
  return status === 'exited' ? `Exited (${exitCode}) ${since(finishedAt)} ago` : 'Created';
}

/** What `inspect` prints. Every field has the name and place that it has in Docker. */
export function describeContainer(container: Container): object {
  const { id, config, limits, status } = container;
  const [Path, ...Args] = commandOf(container);
  return {
    Id: id,
    Name: `/${container.name}`,
    Created: container.createdAt,
    Path,
    Args,
    State: {
      Status: status,
      Running: status === 'running',
      Pid: status === 'running' ? pidOf(id) : 0,
      ExitCode: container.exitCode,
      StartedAt: container.startedAt ?? null,
      FinishedAt: container.finishedAt ?? null,
    },
    Image: `sha256:${container.imageId}`,
    Config: {
      Image: container.image,
      Env: config.Env ?? [],
      Entrypoint: config.Entrypoint ?? null,
      Cmd: config.Cmd ?? null,
      User: config.User ?? '',
      WorkingDir: config.WorkingDir ?? '',
      Tty: container.tty,
      OpenStdin: container.interactive,
    },
    HostConfig: {
      AutoRemove: container.autoRemove,
      NetworkMode: container.network,
      ReadonlyRootfs: container.readOnly,
      Memory: limits.memory ?? 0,
      NanoCpus: Math.round((limits.cpus ?? 0) * 1e9),
      PidsLimit: limits.pids ?? null,
    },
    Mounts: container.mounts.map(describeMount),
  };
}

function describeMount(mount: Mount): object {
  return {
    Type: mount.type,
    ...(mount.type === 'volume' && { Name: mount.name, Driver: mount.driver }),
    Source: mount.type === 'tmpfs' ? '' : (mount.source ?? ''),
    Destination: mount.destination,
    RW: !mount.readOnly,
    Propagation: mount.type === 'bind' ? mount.propagation : '',
  };
}

/** 0 until runc has started the process. */
export function pidOf(id: string): number {
  try {
    return Number(readFileSync(containerPath(id, 'pid'), 'utf8'));
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return 0;
    throw error;
  }
}
