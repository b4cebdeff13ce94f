/** Reads what `schema.subschema` names: LDIF, a `.schema` file, slapd.conf, or a folder of such files. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf, quote, SetupError } from '../common/errors.js';
import { toUtf8 } from '../ldap/ldif-lines.js';
import { type LdifRecord, parseLdif } from '../ldap/parse-ldif.js';
import { parseSlapdConf } from '../ldap/parse-slapd-conf.js';

/**
 * A line that occurs in LDIF but not in slapd.conf. The format is not taken from the file name, as people choose
 * their own.
 */
const LDIF_LINE = /^\uFEFF?(?:dn|include|(?:olc)?(?:attributetypes|objectclasses)) *:/im;

/** The records in a file or folder, and in all that they include. Each file is read once. */
export function* readSchemaFiles(path: string): Iterable<LdifRecord> {
  const seen = new Set<string>();
  for (const file of withFileError(path, () => filesAt(path))) yield* recordsIn(file, seen);
}

/** A folder is read with its subfolders, as `slapd.d` needs. In numeric order, `{2}` comes before `{10}`. */
function filesAt(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  const names = new Set(readdirSync(path, { recursive: true, encoding: 'utf8' }));
  // OpenLDAP ships each schema in both formats.
  const isCopy = (name: string): boolean =>
    name.endsWith('.ldif') && names.has(name.replace(/\.ldif$/, '.schema'));
  return [...names]
    .filter((name) => /\.(?:schema|ldi?f)$/i.test(name) && !/(?:^|[\\/])\./.test(name) && !isCopy(name))
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .map((name) => join(path, name))
    .filter((file) => statSync(file).isFile());
}

function* recordsIn(file: string, seen: Set<string>, includedAt?: string): Iterable<LdifRecord> {
  if (seen.has(resolve(file))) return;
  seen.add(resolve(file));
  const bytes = withFileError(file, () => readFileSync(file), includedAt);
  const text = toUtf8(bytes, file).toString();
  const include = (path: string, line: number): Iterable<LdifRecord> =>
    recordsIn(resolve(dirname(file), path), seen, `${file}, line ${line}`);
  yield* LDIF_LINE.test(text)
    ? parseLdif(bytes, { file, include, acceptsModify: true })
    : parseSlapdConf(text, include);
}

/** Runs `read`, and turns a failure into an error that names the file and the setting or include to check. */
function withFileError<T>(path: string, read: () => T, includedAt?: string): T {
  try {
    return read();
  } catch (error) {
    const fix = includedAt ? `the include at ${includedAt}` : '--subschema (schema.subschema)';
    throw new SetupError(
      `The subschema file ${quote(path)} cannot be read (${messageOf(error)}). Check ${fix}.`,
    );
  }
}
