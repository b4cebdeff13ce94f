/** Finds and reads LDIF files, and the files that their `:<` lines name. */

import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { messageOf, quote, SetupError } from '../../common/errors.js';
import { distinctBy } from '../../common/lists.js';

/** A dump is held in memory, at several times its size. */
const MAX_FILE_BYTES = 1024 ** 3;

/**
 * Each file once, in the order given. A folder stands for the LDIF files directly in it, by name. An input that is
 * not a path is passed on.
 */
export function listFiles<Text extends object>(inputs: readonly (string | Text)[]): (string | Text)[] {
  const files = inputs.flatMap((path): (string | Text)[] => {
    if (typeof path !== 'string') return [path];
    if (!withFileError(path, () => statSync(path).isDirectory())) return [path];
    const names = withFileError(path, () => readdirSync(path)).filter((name) =>
      /^[^.].*\.ldi?f$/i.test(name),
    );
    if (names.length === 0) {
      throw new SetupError(`The folder ${quote(path)} holds no .ldif or .ldf file. Check --ldif (ldif).`);
    }
    return names.sort().map((name) => join(path, name));
  });
  return distinctBy(files, (file) => (typeof file === 'string' ? resolve(file) : file));
}

export function readFile(file: string): Buffer {
  if (withFileError(file, () => statSync(file).size) > MAX_FILE_BYTES) {
    throw new SetupError(
      `${quote(file)} is larger than the limit of 1 GB. Load it into an LDAP server, and serve that.`,
    );
  }
  return withFileError(file, () => readFileSync(file));
}

/**
 * Reads the file that a `:<` line names. A dump is untrusted, so the file must be inside the dump's folder, even
 * after symbolic links are resolved.
 */
export function readBeside(ldifFile: string, url: string): Buffer {
  const folder = dirname(resolve(ldifFile));
  const path = pathOf(url, folder);
  const exists = path !== undefined && isInside(path, folder) && statSync(path, { throwIfNoEntry: false });
  if (exists === undefined) throw new SetupError(`${quote(url)} names no file. Put it beside the LDIF file.`);
  if (!path || !exists || !exists.isFile() || !isInside(realpathSync(path), realpathSync(folder))) {
    throw new SetupError(
      `${quote(url)} is refused: only file: URLs of files within the LDIF's folder are read. Move it there, or write the value in base64.`,
    );
  }
  return readFile(path);
}

function pathOf(url: string, folder: string): string | undefined {
  try {
    return fileURLToPath(new URL(url, pathToFileURL(folder + sep)));
  } catch {
    return undefined;
  }
}

function isInside(path: string, folder: string): boolean {
  const relativePath = relative(folder, path);
  return relativePath.split(sep)[0] !== '..' && !isAbsolute(relativePath);
}

/** Runs `read`, and turns a failure into an error that names the file and the setting to check. */
function withFileError<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    const cause = missing ? 'does not exist' : `cannot be read (${messageOf(error)})`;
    throw new SetupError(`${quote(path)} ${cause}. Check --ldif (ldif).`);
  }
}
