/** Short runs of rclone that try a remote. */
import { posix } from 'node:path';
import { hasCode, ignoring, quote, TsvolError } from '../../common/errors.js';
import { findTool, startTool } from '../../linux/tools.js';
import { explain } from './failures.js';
import { RCLONE } from './installed.js';
import type { Launch } from './launch.js';

const ANSWER_MS = 8000;
const IMPATIENT = ['--retries=1', '--low-level-retries=1', '--contimeout=5s', '--timeout=6s'];
/** Listing a name that is not there is quick however large the directory. */
const ABSENT = '.tsvol-absent';

/** Throws unless the remote answers and takes the login. */
export async function requireAnswer(launch: Launch, signal: AbortSignal): Promise<void> {
  await list(launch, posix.join(launch.path, ABSENT), signal).catch(ignoring('NOT_FOUND'));
}

/** As `requireAnswer`, and the path must exist. With `make`, a directory is made, but never a bucket. */
export async function requirePath(launch: Launch, { make }: { make: boolean }, signal: AbortSignal): Promise<void> {
  try {
    await list(launch, launch.path, signal);
  } catch (error) {
    if (hasCode(error, 'TIMEOUT')) return requireAnswer(launch, signal);
    ignoring('NOT_FOUND')(error);
    const about = await ask(launch, ['backend', 'features'], launch.path, signal);
    if (!/"BucketBased": true/.test(about)) {
      if (!make) throw error;
      await ask(launch, ['mkdir'], launch.path, signal);
      return;
    }
    const [bucket = '', ...prefix] = launch.path.split('/').filter(Boolean);
    const missing = new TsvolError('NOT_FOUND', `the bucket ${bucket && `${quote(bucket)} `}does not exist`, {
      hint: 'check the path, or make it with "rclone mkdir"',
    });
    if (prefix.length === 0) throw missing;
    await list(launch, bucket, signal).catch((cause: unknown) => {
      if (hasCode(cause, 'NOT_FOUND')) throw missing;
    });
  }
}

function list(launch: Launch, path: string, signal: AbortSignal): Promise<string> {
  return ask(launch, ['lsf', '--dirs-only'], path, signal);
}

async function ask(launch: Launch, command: string[], path: string, caller: AbortSignal): Promise<string> {
  await findTool(RCLONE);
  const late = AbortSignal.timeout(ANSWER_MS);
  const signal = AbortSignal.any([caller, late]);
  const args = [...command, ...IMPATIENT, `${launch.name}:${path}`];
  const { child, exited } = startTool(RCLONE, args, { env: launch.env, cwd: '/', signal });
  let [output, said] = ['', ''];
  child.stdout?.setEncoding('utf8').on('data', (text: string) => (output += text));
  child.stderr?.on('data', (text: string) => (said += text));
  await exited.catch((error: unknown) => {
    if (caller.aborted || hasCode(error, 'UNSUPPORTED')) throw error;
    if (!late.aborted) throw explain(said, launch.secrets);
    throw new TsvolError('TIMEOUT', `the remote cannot be reached (no answer in ${ANSWER_MS / 1000} s)`, {
      hint: 'check its address, and that it is up',
    });
  });
  return output;
}
