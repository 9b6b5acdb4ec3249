import { createInterface } from 'node:readline/promises';
import { TsvolError } from '../common/errors.js';

/** Throws unless the answer is yes. */
export async function confirm(question: string): Promise<void> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const ended = new Promise<string>((resolve) => prompt.on('close', () => resolve('')));
  const answer = await Promise.race([prompt.question(`${question} [y/N] `), ended]);
  prompt.close();
  if (/^y(es)?$/i.test(answer.trim())) return;
  throw new TsvolError('CANCELLED', 'nothing was deleted', { hint: 'answer y, or add --force' });
}
