/** Discovers a server at start-up: its vendor, its schema, and the base DNs to serve. */

import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { digest } from '../../common/digest.js';
import { readText } from '../../config/read-text.js';
import { lacksServiceAccount } from '../../config/sections/auth.js';
import type { Settings } from '../../config/settings.js';
import { outermost } from '../../ldap/ancestry.js';
import { type Dn, tryParseDn } from '../../ldap/dn.js';
import type { Value } from '../../ldap/entry.js';
import { quote, SetupError } from '../../common/errors.js';
import { equal, type Filter } from '../../ldap/filter.js';
import { defaultBaseDns, readRootDse, ROOT_DSE_ATTRIBUTES, type RootDse } from '../../ldap/root-dse.js';
import { definitionsIn, mergeDefinitions, Subschema, type Definitions } from '../../ldap/subschema.js';
import { VENDORS } from '../../ldap/vendors.js';
import type { SchemaSnapshot } from '../snapshot.js';
import type { ServerInfo } from '../source.js';
import { readDefinitions, standardDefinitions } from '../standard-definitions.js';
import { parseServerAddress, usesTls } from '../../ldap-client/address.js';
import { TAG } from '../../ldap-client/ber.js';
import type { Channel, ConnectionSecurity } from '../../ldap-client/connection.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from '../../ldap-client/requests.js';
import { RESPONSE, type LdapResult } from '../../ldap-client/responses.js';
import {
  describeResult,
  toDirgraphError,
  isOutage,
  isNoSuchEntry,
  RESULT,
} from '../../ldap-client/result-codes.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import { findBaseEntry } from './scope.js';
import { WHO_AM_I, whoAmI as requestWhoAmI } from '../../ldap-client/who-am-i.js';

export async function discoverServer(
  pool: FailoverPool,
  settings: Settings,
  log: Logger,
): Promise<ServerInfo> {
  const { ldap } = settings;
  const found = readRootDse((await readRawEntry(pool, { base: '', attributes: ROOT_DSE_ATTRIBUTES })).values);
  // Keep the detected profile if it has the configured name: Samba's is named `activeDirectory`, but folds
  // differently.
  const root =
    ldap.vendor === 'auto' || ldap.vendor === found.vendor.name
      ? found
      : { ...found, vendor: VENDORS[ldap.vendor] };

  const [definitions, whoAmI] = await Promise.all([
    loadDefinitions(pool, root, { file: settings.schema.subschema, log }),
    root.extensions.includes(WHO_AM_I) ? pool.read(requestWhoAmI) : null,
  ]);
  const subschema = new Subschema(definitions, {
    binary: settings.schema.binary,
    folding: root.vendor.folding,
  });
  for (const warning of subschema.warnings) log.warn(warning);

  const readConnection = (): Promise<ConnectionSecurity | undefined> =>
    pool.read((channel) => Promise.resolve(channel.security));
  const connection = await readConnection();
  const addresses = (ldap.url.length === 0 && connection ? [connection.url] : ldap.url).map(
    parseServerAddress,
  );
  const isGlobalCatalog = addresses.every(({ port }) => root.vendor.globalCatalogPorts?.includes(port));
  const names = ldap.baseDn.length > 0 ? ldap.baseDn : isGlobalCatalog ? [''] : defaultBaseDns(root);
  const baseDns = outermost(
    await Promise.all(
      names.map(async (name) =>
        lacksServiceAccount(settings)
          ? subschema.dn(name)
          : verifyBaseDn(pool, name, { root, subschema, bindDn: ldap.bindDn }),
      ),
    ),
  );

  return createServerInfo(
    ldap,
    { ...root, subschema, baseDns, whoAmI, readConnection },
    connection?.principal,
  );
}

/** Builds the server info from a schema snapshot, without connecting. Settings override the snapshot. */
export function serverInfoFromSnapshot(snapshot: SchemaSnapshot, { ldap, schema }: Settings): ServerInfo {
  const vendor = VENDORS[ldap.vendor === 'auto' ? snapshot.vendor : ldap.vendor];
  const subschema = new Subschema(snapshot.definitions, { binary: schema.binary, folding: vendor.folding });
  const names = ldap.baseDn.length > 0 ? ldap.baseDn : snapshot.baseDns;
  return createServerInfo(ldap, {
    ...snapshot,
    vendor,
    subschema,
    baseDns: outermost(names.map((name) => subschema.dn(name))),
    whoAmI: null,
  });
}

function createServerInfo(
  ldap: Settings['ldap'],
  facts: Omit<ServerInfo, 'identity' | 'tls'>,
  boundPrincipal?: string,
): ServerInfo {
  const { vendor, subschema, baseDns, namingContexts, controls, extensions, saslMechanisms, whoAmI } = facts;
  const addresses = ldap.url.map(parseServerAddress);
  const identity = JSON.stringify([
    ldap.domain ?? addresses.map(({ url }) => url).sort(),
    baseDns.map(({ storedKey }) => storedKey).sort(),
    subschema.tryDn(ldap.bindDn ?? '')?.storedKey ?? ldap.bindDn,
    ldap.sasl === 'EXTERNAL' ? [ldap.sasl, whoAmI ?? externalIdentity(ldap.tls.certFile)] : ldap.sasl,
    ldap.followReferrals,
    // The setting comes first, even if it omits the realm, as a replica that starts from a snapshot has nothing else.
    // With neither, the principal is unknown, so nothing may be shared with another gateway.
    ...(ldap.sasl === 'GSSAPI' ? [ldap.principal ?? boundPrincipal ?? randomUUID()] : []),
  ]);
  return {
    identity: digest(identity),
    vendor,
    subschema,
    baseDns,
    namingContexts,
    controls,
    extensions,
    saslMechanisms,
    features: facts.features,
    ldapVersions: facts.ldapVersions,
    vendorVersion: facts.vendorVersion,
    readConnection: facts.readConnection,
    tls:
      ldap.domain === undefined
        ? addresses.every((address) => usesTls(address, ldap))
        : ldap.startTls || ldap.sasl !== 'GSSAPI',
    whoAmI,
  };
}

/** Identifies a SASL EXTERNAL client: by its certificate's content, as two gateways may share a path, or by user ID. */
function externalIdentity(certFile: string | undefined): string | number | undefined {
  return certFile === undefined ? process.getuid?.() : readText(certFile, 'ldap.tls.certFile');
}

interface RawReadResult {
  readonly result: LdapResult;
  /** The entry's DN as the server spells it, if it was found. */
  readonly dn: string | undefined;
  /** Whether the server returned any entry, even if not the one that was asked for. */
  readonly hasEntries: boolean;
  readonly values: [description: string, value: Value][];
}

interface RawRead {
  readonly base: string;
  readonly attributes: readonly string[];
  readonly filter?: Filter;
}

/** Reads one entry without a subschema. An outage throws; any other failure is returned in `result`. */
export function readRawEntry(pool: FailoverPool, target: RawRead): Promise<RawReadResult> {
  return pool.read((channel) => readRawEntryOn(channel, target));
}

export async function readRawEntryOn(channel: Channel, target: RawRead): Promise<RawReadResult> {
  const { result, entries } = await searchRaw(channel, { scope: 'base', filter: ANY_ENTRY, ...target });
  const base = target.base === '' ? null : tryParseDn(target.base);
  const entry = base ? findBaseEntry(entries, base, { dnOf: ({ dn }) => tryParseDn(dn) }) : entries[0];
  return { result, dn: entry?.dn, hasEntries: entries.length > 0, values: entry?.values ?? [] };
}

/** Searches without a subschema. The entries may lie outside the base DNs. */
export async function searchRaw(
  channel: Channel,
  request: SearchRequest,
): Promise<{ result: LdapResult; entries: { dn: string; values: RawReadResult['values'] }[] }> {
  const entries: { dn: string; values: RawReadResult['values'] }[] = [];
  const result = await channel.send(searchRequest(request), {
    onMessage({ tag, body }) {
      if (tag !== RESPONSE.entry) return;
      const values: RawReadResult['values'] = [];
      entries.push({ dn: body.text(), values });
      for (const attribute of body.enter(TAG.sequence).list((list) => list.enter(TAG.sequence))) {
        const description = attribute.text();
        attribute.enter(TAG.set).list((set) => values.push([description, set.value()]));
      }
    },
  });
  if (isOutage(result)) throw toDirgraphError(result);
  return { result, entries };
}

async function loadDefinitions(
  pool: FailoverPool,
  root: RootDse,
  { file, log }: { file: string | undefined; log: Logger },
): Promise<Definitions> {
  const fromFile = file === undefined ? undefined : readDefinitions(file);
  const base = root.subschemaSubentry;
  const attributes = ['attributeTypes', 'objectClasses', 'dITContentRules'];
  // RFC 4512, section 4.4 prescribes this filter.
  const filter = equal('objectClass', 'subschema');
  const values = base ? (await readRawEntry(pool, { base, attributes, filter })).values : [];
  let definitions = definitionsIn([{ dn: base ?? '', line: 0, attributes: values }]);

  if (definitions.attributeTypes.length === 0 || definitions.objectClasses.length === 0) {
    const standard = standardDefinitions(root.vendor.bundledSchema);
    definitions = mergeDefinitions(definitions, standard);
    const cause = base
      ? `This account cannot read the schema at ${quote(base)}`
      : 'The server names no schema';
    if (!fromFile) {
      log.warn(`${cause}, so the standard definitions are used. Give your own with --subschema FILE.`);
    }
  }
  definitions = withVersionAttribute(definitions, root);
  return fromFile ? mergeDefinitions(fromFile, definitions) : definitions;
}

/** Adds the definition of the version attribute, as OpenLDAP leaves `entryCSN` out of its published schema. */
function withVersionAttribute(definitions: Definitions, { vendor }: RootDse): Definitions {
  const name = vendor.versionAttribute;
  if (name === undefined) return definitions;
  const attributeTypes = standardDefinitions('standard').attributeTypes.filter((text) =>
    text.includes(`NAME '${name}'`),
  );
  return mergeDefinitions(definitions, { attributeTypes, objectClasses: [], dITContentRules: [] });
}

/** Checks that the base DN can be read, and returns it as the server spells it. */
async function verifyBaseDn(
  pool: FailoverPool,
  name: string,
  { root, subschema, bindDn }: { root: RootDse; subschema: Subschema; bindDn: string | undefined },
): Promise<Dn> {
  const base = subschema.dn(name);
  if (base.key === '') return base;
  const { result, dn, hasEntries } = await readRawEntry(pool, { base: base.wire, attributes: [] });
  if (dn !== undefined) return subschema.tryDn(dn) ?? base;
  // lldap and Kanidm have no entry at their suffix, and answer with entries beneath it.
  if (hasEntries) return base;

  const subject = `The base DN ${quote(name)}`;
  const contexts =
    root.namingContexts.length > 0 ? ` (the server holds ${quoteAll(root.namingContexts)})` : '';
  const access = bindDn ? `let ${quote(bindDn)} read it` : 'set ldap.bindDn to an account that may read it';
  if (result.code === RESULT.referral) {
    throw new SetupError(`${subject} is on another server${contexts}: correct ldap.baseDn or ldap.url.`);
  }
  if (isNoSuchEntry(result) || result.code === RESULT.success) {
    throw new SetupError(
      `${subject} does not exist or is hidden${contexts}: correct ldap.baseDn, or ${access}.`,
    );
  }
  const needsTls =
    result.code === RESULT.confidentialityRequired || result.code === RESULT.strongerAuthRequired;
  const hint = needsTls ? 'use an ldaps:// URL or --start-tls' : access;
  throw new SetupError(
    `${subject} cannot be read, as the server answers ${describeResult(result)}: ${hint}.`,
  );
}

function quoteAll(names: readonly string[]): string {
  return names.map(quote).join(', ');
}
