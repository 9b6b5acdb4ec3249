/** The relay program. It gets one job from the daemon over the IPC channel, so no secret is on a command line. */
import { once } from 'node:events';
import { describeError, TsvolError } from '../common/errors.js';
import { connectFirst, whileAnswering } from './connect.js';
import type { Contact, Job, Outcome } from './messages.js';
import { makeDirectory } from './sftp/remote-directory.js';
import { survey } from './survey.js';

let staying = false;
process.on('disconnect', () => staying || process.exit(0));
// Ending by exit() runs the handlers that stop ssh and sshfs.
process.on('SIGTERM', () => process.exit(1));
const [job] = (await once(process, 'message')) as [Job];
const outcome = await perform(job).catch(failure);
staying = job.task === 'mount' && !('error' in outcome);
process.send?.(outcome, undefined, {}, () => undefined);

async function perform(job: Job): Promise<Contact> {
  const connecting = connectFirst(job.login);
  if (job.task === 'mount') {
    // `serve` deals with a failure, but is loaded only while the server does its part of the login.
    connecting.catch(() => undefined);
    return (await import('./mount/serve.js')).serve(job, connecting);
  }
  const connection = await connecting;
  const { link, hostKeys } = connection;
  if (job.task === 'trust') return { hostKeys };
  const making = job.task === 'create' ? makeDirectory(link, job.path) : Promise.resolve();
  const surveying = making.then(() => survey(link, job));
  return { hostKeys, server: (await whileAnswering(connection, job.login.connectSeconds * 1000, surveying)).facts };
}

function failure(error: unknown): Outcome {
  if (error instanceof TsvolError) return { error: { code: error.code, message: error.message, hint: error.hint } };
  return { error: { code: 'FAILED', message: describeError(error) } };
}
