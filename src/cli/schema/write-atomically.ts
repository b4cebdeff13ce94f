import { randomUUID } from 'node:crypto';
import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { messageOf, quote, SetupError } from '../../common/errors.js';

/** Replaces a file so that a reader sees the old text or the new, never a part. Its mode and any symlink to it stay. */
export function writeAtomically(file: string, text: string): void {
  let draft: string | undefined;
  try {
    const old = statSync(file, { throwIfNoEntry: false });
    if (old && !old.isFile()) throw new Error('it is not a regular file');
    const target = old ? realpathSync(file) : file;
    draft = `${target}.${randomUUID()}.tmp`;
    writeFileSync(draft, text, { flag: 'wx', flush: true });
    if (old) chmodSync(draft, old.mode);
    renameSync(draft, target);
  } catch (error) {
    if (draft !== undefined) rmSync(draft, { force: true });
    const { code = messageOf(error) } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot write ${quote(file)} (${code}). Name a file in a folder that this user may write to.`);
  }
}
