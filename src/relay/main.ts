/** The relay program. It gets one job from the daemon over the IPC channel, so no secret is on a command line. */
import { once } from 'node:events';
import { describeError, TsvolError } from '../common/errors.js';
import type { HostKeys, Job, Outcome } from './messages.js';
import { findDirectory, makeDirectory } from './sftp/remote-directory.js';
import { connect } from './ssh/connect.js';

let staying = false;
process.on('disconnect', () => staying || process.exit(0));
const [job] = (await once(process, 'message')) as [Job];
const outcome = await perform(job).then((hostKeys): Outcome => ({ hostKeys }), failure);
staying = job.task === 'mount' && 'hostKeys' in outcome;
process.send?.(outcome, undefined, {}, () => undefined);

async function perform(job: Job): Promise<HostKeys> {
  const connecting = connect(job.login);
  if (job.task === 'mount') {
    // Loaded while the server does its part of the login.
    const serving = import('./mount/serve.js').then(({ serve }) => serve(job, connecting));
    return (await Promise.all([serving, connecting]))[0];
  }
  const { link, hostKeys } = await connecting;
  if (job.task === 'create') {
    await makeDirectory(link, job.path);
    await findDirectory(link, job.path);
  }
  return hostKeys;
}

function failure(error: unknown): Outcome {
  if (error instanceof TsvolError) return { error: { code: error.code, message: error.message, hint: error.hint } };
  return { error: { code: 'FAILED', message: describeError(error) } };
}
