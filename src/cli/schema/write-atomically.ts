import { randomUUID } from 'node:crypto';
import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { messageOf, quote, SetupError } from '../../common/errors.js';

/** Replaces a file so that a reader sees the old text or the new, never a part. Its mode and any symlink to it stay. */
export function writeAtomically(file: string, text: string): void {
  let temporary: string | undefined;
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    if (old && !old.isFile()) throw new Error('it is not a regular file');
    const target = old ? realpathSync(file) : file;
    temporary = `${target}.${randomUUID()}.tmp`;
    writeFileSync(temporary, text, { flag: 'wx', flush: true });
    if (old) chmodSync(temporary, old.mode);
    renameSync(temporary, target);
  } catch (error) {
    if (temporary !== undefined) rmSync(temporary, { force: true });
    const { code = messageOf(error) } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot write ${quote(file)} (${code}). Name a file in a folder that this user may write to.`);
  }
}
