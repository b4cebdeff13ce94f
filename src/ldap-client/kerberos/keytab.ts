import { readFile } from 'node:fs/promises';
import { messageOf, quote } from '../../common/errors.js';
import { KerberosFailure } from './kerberos-failure.js';

/** The first byte of every keytab file. */
const KEYTAB_MAGIC = 5;

/** The library reports a missing or malformed keytab as a missing ticket cache, so the file is checked first. */
export async function readKeytab(file: string): Promise<Buffer> {
  const keytab = await readFile(file).catch((error: unknown) => {
    const reason = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    throw new KerberosFailure(
      `The keytab ${quote(file)} cannot be read (${reason}): correct ldap.keytabFile, or let this user read it.`,
    );
  });
  if (keytab[0] === KEYTAB_MAGIC) return keytab;
  throw new KerberosFailure(
    `${quote(file)} is not a keytab: set ldap.keytabFile to the binary file that ktpass, kadmin or samba-tool exports.`,
  );
}
