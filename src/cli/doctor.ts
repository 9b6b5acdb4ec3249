import { type BackendCheck, checkBackends } from '../backends/check-backends.js';
import { findSocket } from '../client/find-socket.js';
import { callJson } from '../client/http.js';
import { describeError, TsvolError } from '../common/errors.js';
import { checkDocker } from './doctor-docker.js';
import { type Finding, inTime } from './doctor-finding.js';
import { checkPodman } from './doctor-podman.js';

/** What this host can do, and the cure for what it cannot. It changes nothing. */
export async function doctor(options: { socket?: string } = {}): Promise<Finding[]> {
  const [daemon, docker, podman] = await Promise.all([
    checkDaemon(options.socket),
    volumeNames(options.socket).then(checkDocker),
    checkPodman(),
  ]);
  const engines = [...docker, podman].filter((finding) => finding !== undefined);
  if (engines.length === 0)
    engines.push({
      name: 'engine',
      status: 'warning',
      detail: 'neither Docker nor Podman is running or installed here',
    });
  return [...daemon, ...engines];
}

/** The backends are tried where they run: in the daemon, which as a managed plugin has programs of its own. */
async function checkDaemon(given: string | undefined): Promise<Finding[]> {
  try {
    const socketPath = await findSocket(given);
    const reply = await inTime(socketPath, (signal) => callJson({ socketPath }, '/v1/host.check', {}, { signal }));
    const { checks } = reply as { checks?: BackendCheck[] };
    if (!checks) throw new TsvolError('FAILED', `what listens at ${socketPath} is not tsvol`);
    return [{ name: 'daemon', status: 'ok', detail: `answers at ${socketPath}` }, ...checks.map(asFinding)];
  } catch (error) {
    const daemon: Finding = { name: 'daemon', status: 'failed', detail: describeError(error) + logHint(error) };
    return [daemon, ...(await checkBackends()).map(asFinding)];
  }
}

/** The socket is there while the daemon fails at every start, since systemd or the plugin's init holds it. */
function logHint(error: unknown): string {
  if (!(error instanceof TsvolError) || error.hint !== undefined || error.code !== 'UNREACHABLE') return '';
  return '; its log says why: "journalctl -u tsvol", or for the managed plugin "journalctl -u docker | grep plugin="';
}

/** None if the daemon does not answer, which `checkDaemon` reports. */
async function volumeNames(given: string | undefined): Promise<string[]> {
  try {
    const socketPath = await findSocket(given);
    const reply = await inTime(socketPath, (signal) => callJson({ socketPath }, '/VolumeDriver.List', {}, { signal }));
    return (reply as { Volumes: { Name: string }[] }).Volumes.map(({ Name }) => Name);
  } catch {
    return [];
  }
}

function asFinding({ name, problem, optional }: BackendCheck): Finding {
  if (problem !== undefined && optional) return { name, status: 'warning', detail: problem };
  return { name, status: problem === undefined ? 'ok' : 'failed', detail: problem ?? '' };
}
