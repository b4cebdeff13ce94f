/** The changes of settings that a reload cannot make. */

import { isDeepStrictEqual } from 'node:util';
import { SetupError } from '../../common/errors.js';
import type { Settings } from '../../config/settings.js';

type Readers = Readonly<Record<string, (settings: Settings) => unknown>>;

/** The listening socket stays open. */
const LISTENER: Readers = {
  'server.host': ({ server }) => server.host,
  'server.port': ({ server }) => server.port,
  'whether server.tls is set': ({ server: { tls } }) => (tls.certFile ?? tls.keyFile) !== undefined,
};

/** LDIF that takes writes is not loaded again, which would lose them. These are the settings that loading reads. */
const WRITABLE_LDIF: Readers = {
  ldif: ({ ldif }) => ldif,
  writes: ({ writes }) => writes,
  ldap: ({ ldap }) => ldap,
  'schema.subschema': ({ schema }) => schema.subschema,
  'schema.snapshot': ({ schema }) => schema.snapshot,
  'schema.binary': ({ schema }) => schema.binary,
};

export function requireNoRestart(current: Settings, next: Settings, hasWritableLdif: boolean): void {
  const changed = (readers: Readers): string[] =>
    Object.entries(readers).flatMap(([name, read]) =>
      isDeepStrictEqual(read(current), read(next)) ? [] : name,
    );
  const ofLdif = hasWritableLdif ? changed(WRITABLE_LDIF) : [];
  const names = new Intl.ListFormat('en').format([...changed(LISTENER), ...ofLdif]);
  if (names === '') return;
  const reason = ofLdif.length > 0 ? ', as the LDIF in memory may hold writes' : '';
  throw new SetupError(
    `Changing ${names} needs a restart${reason}. Restart the gateway, or undo that change.`,
  );
}
