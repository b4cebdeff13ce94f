/** LDIF as a source. It is read once, at start. With `writes`, the copy in memory changes and the files do not. */

import { createHash, randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { type PackageFile, SAMPLE_FILES } from '../../common/package-files.js';
import { grantsVerify } from '../../config/sections/auth-grants.js';
import type { Settings } from '../../config/settings.js';
import type { SchemaSnapshot } from '../snapshot.js';
import { type Change, type ServerInfo, type Source, WRONG_PASSWORD } from '../source.js';
import { ASSERTION_CONTROL } from '../writer.js';
import { readDump } from './dump.js';
import { LdifDirectory, type LdifContents } from './ldif-directory.js';
import { load } from './load.js';
import { MemoryPasswordPolicy } from './password-policy.js';
import { PasswordStore } from './password-store.js';
import { Tree } from './tree.js';
import { ValueIndex } from './value-index.js';
import { LdifWriter, type LdifWriterParts } from './writes/ldif-writer.js';
import { LinkIntegrity } from './writes/link-integrity.js';
import { OperationalAttributes, VERSION_ATTRIBUTE } from './writes/operational-attributes.js';

export const WRITES_IN_MEMORY =
  'Writes are kept in memory only. The LDIF is never changed, and all changes end with the process.';

/** Serves `settings.ldif`, or the bundled sample if that is empty. A fault in a file is a `SetupError`. */
export function openLdifSource(settings: Settings, log: Logger, snapshot?: SchemaSnapshot): Promise<Source> {
  return new Promise((resolve) => resolve(sourceFrom(settings, log, snapshot)));
}

function sourceFrom(settings: Settings, log: Logger, snapshot: SchemaSnapshot | undefined): Source {
  const { writes, auth } = settings;
  const dump = readDump(inputsOf(settings));
  for (const warning of [...dump.truncations, ...dump.corrections]) log.warn(warning);
  const loaded = load(dump, settings, log, snapshot);
  const { vendor, subschema, baseDns, namingContexts, entries, partial, records } = loaded;
  const usedKeys = new Set([...dump.attributeNames].map((name) => subschema.keyOf(name)));
  const operational = writes ? new OperationalAttributes({ vendor, subschema, usedKeys }) : undefined;
  const tree = new Tree(operational?.onLoad(entries) ?? entries, subschema);
  const index = new ValueIndex(tree.entries, subschema);
  const contents = { subschema, baseDns, tree, index, partial, isIncomplete: dump.truncations.length > 0 };
  const checksPasswords = auth.login !== undefined || grantsVerify(auth.rules);
  const passwords = new PasswordStore(writes || checksPasswords ? records : [], subschema, log);
  const passwordPolicy = new MemoryPasswordPolicy({
    contents,
    passwords,
    profile: vendor.accounts,
    defaultPolicyDn: settings.ldap.passwordPolicyDn,
  });

  const identityParts = [dump.digest, vendor.name, baseDns.map(({ key }) => key), subschema.definitions];
  const hash = createHash('sha256').update(JSON.stringify([...identityParts, settings.schema.binary]));
  const serverInfo = {
    // Two writable copies of the same files give different answers as soon as one is written to.
    identity: `ldif:${writes ? randomUUID() : hash.digest('base64url')}`,
    vendor: writes ? { ...vendor, versionAttribute: VERSION_ATTRIBUTE } : vendor,
    subschema,
    baseDns,
    namingContexts,
    controls: writes ? [ASSERTION_CONTROL] : [],
    extensions: [],
    saslMechanisms: [],
    tls: false,
    whoAmI: null,
  };
  const source = reads(serverInfo, contents);
  if (!operational) return { ...source, ...(checksPasswords && logins(contents, passwordPolicy)) };
  log.info(WRITES_IN_MEMORY);
  const links = new LinkIntegrity(contents, { vendor, usedKeys, operational });
  const { recorder, ...writing } = writesInMemory({
    vendor,
    contents,
    passwords,
    passwordPolicy,
    operational,
    links,
  });
  // A reload keeps this source, and may turn logins on.
  return { ...source, ...writing, ...logins(contents, passwordPolicy, recorder) };
}

function inputsOf({ ldif }: Settings): readonly (string | PackageFile)[] {
  if (ldif.length === 0) return SAMPLE_FILES;
  return ldif.map((item, at) => (typeof item === 'string' ? item : { name: `ldif[${at}].text`, ...item }));
}

// These three are functions of their own, so that their closures do not keep the dump's records, and the secrets in
// them, in memory.

function reads(serverInfo: ServerInfo, contents: LdifContents): Source {
  return {
    serverInfo,
    open: (readContext) => new LdifDirectory(contents, readContext),
    check: () => Promise.resolve(),
    close: () => Promise.resolve(),
  };
}

/** Without `recorder` the entries never change, so no wrong password is counted. */
function logins(
  { subschema, tree }: LdifContents,
  passwordPolicy: MemoryPasswordPolicy,
  recorder?: LdifWriter,
): Pick<Source, 'authenticate'> {
  return {
    authenticate(name, password) {
      const dn = subschema.tryDn(name);
      const entry = dn && tree.get(dn);
      if (!entry) return Promise.resolve(WRONG_PASSWORD);
      const { outcome, after } = passwordPolicy.bind(entry, password);
      if (after !== entry) recorder?.recordBind(entry, after);
      return Promise.resolve(outcome);
    },
  };
}

function writesInMemory(
  parts: Omit<LdifWriterParts, 'report'>,
): Pick<Source, 'watch' | 'writable'> & { recorder: LdifWriter } {
  const listeners = new Set<(change: Change) => void>();
  const report = (change: Change): void => listeners.forEach((listener) => listener(change));
  return {
    recorder: new LdifWriter({ ...parts, report }, undefined),
    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    writable: {
      open: ({ trace }) => new LdifWriter({ ...parts, report }, trace),
      // There is only one copy to read from.
      preferWriteServer: () => undefined,
    },
  };
}
