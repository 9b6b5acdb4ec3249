export type ErrorCode =
  | 'INVALID' // The request is wrong, and repeating it will not help.
  | 'NOT_FOUND'
  | 'EXISTS'
  | 'IN_USE'
  | 'NO_SPACE'
  | 'UNSUPPORTED' // A tool, a privilege or a kernel feature is missing.
  | 'UNREACHABLE'
  | 'DAMAGED'
  | 'TIMEOUT'
  | 'CANCELLED'
  | 'FAILED';

/** A failure that a user can act on: the message is the cause, and the hint is the cure. */
export class TsvolError extends Error {
  readonly code: ErrorCode;
  readonly hint: string | undefined;

  constructor(code: ErrorCode, message: string, details: { hint?: string; cause?: unknown } = {}) {
    super(message, { cause: details.cause });
    this.code = code;
    this.hint = details.hint;
  }
}

/** Any error as one line, "cause; cure". */
export function describeError(error: unknown): string {
  const cause = error instanceof Error ? error.message : String(error);
  const hint = error instanceof TsvolError ? error.hint : undefined;
  return (hint === undefined ? cause : `${cause}; ${hint}`).replace(/\s*\n\s*/g, ' ').replace(/\p{Cc}/gu, '?');
}

/** Whether an error carries one of these errno names or `ErrorCode`s. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' && codes.includes(error.code);
}

/** A handler for `.catch` that turns the named codes into `undefined` and throws the rest. */
export function ignoring(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
    return undefined;
  };
}

/** A user's text inside a message: quoted, escaped and of bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 300 ? `${text.slice(0, 300)}...` : text);
}
