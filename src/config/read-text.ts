import { readFileSync, statSync } from 'node:fs';
import { decodeUnicode } from '../common/decode-unicode.js';
import { messageOf, SetupError } from '../common/errors.js';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not read it',
};

/** A pipe, such as /dev/stdin, gives its content once. Reading it again at a reload could block for ever. */
const pipeContents = new Map<string, Buffer>();

/** Decodes UTF-8 or UTF-16, and throws a `SetupError` for anything else. `name` is what that error calls the text. */
export function decodeText(bytes: Buffer, name: string): string {
  try {
    return decodeUnicode(bytes);
  } catch {
    throw new SetupError(`Cannot read ${name}: it is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

/** `name` is what a message calls the file. */
export function readText(file: string, name: string): string {
  let bytes: Buffer;
  try {
    bytes = pipeContents.get(file) ?? readFileSync(file);
    if (!pipeContents.has(file) && !statSync(file).isFile()) pipeContents.set(file, bytes);
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot read ${name}: ${REASONS[code] ?? (code || messageOf(error))}.`);
  }
  return decodeText(bytes, name);
}

/** The path is in no message, as it may be the secret itself, given to the wrong setting. */
export function readSecret(file: string, origin: string): string {
  const secret = readText(file, `the file that ${origin} names`).replace(/[\r\n]+$/, '');
  if (secret === '') throw new SetupError(`The file that ${origin} names is empty.`);
  return secret;
}
