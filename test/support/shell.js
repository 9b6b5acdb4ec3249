import { expect } from 'vitest';
import { attempt, scratch } from './commands.js';
import { TSVOL } from './daemon.js';

/** Runs scripts that have the `tsvol` command, in one work directory. */
export function shellOf(daemon) {
  const work = scratch();
  /** Progress lines, which only a slow machine gets, are left out of `stderr`. */
  async function shell(text) {
    const script = `cd ${work}; tsvol() { "${process.execPath}" "${TSVOL}" "$@"; }; ${text}`;
    const result = await attempt('bash', ['-o', 'pipefail', '-ec', script], { env: { TSVOL_SOCKET: daemon.socket } });
    return { ...result, stderr: result.stderr.replace(/^.* in \d+ s, .*\/s\n/gm, '') };
  }
  const succeeds = async (text) => expect(await shell(text)).toMatchObject({ code: 0, stderr: '' });
  return { work, shell, succeeds };
}
