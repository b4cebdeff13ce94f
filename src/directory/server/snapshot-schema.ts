/**
 * Start-up with `schema.snapshot`: the snapshot's schema is used instead of the server's. The server's is still read,
 * because an attribute that is secret there must stay secret even if the snapshot does not say so.
 */

import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError, quote, SetupError } from '../../common/errors.js';
import { type AttributeType, mergeDefinitions, Subschema } from '../../ldap/subschema.js';
import type { Directory } from '../directory.js';
import { definitionLabels, type SchemaSnapshot } from '../snapshot.js';
import type { ServerInfo, Source } from '../source.js';
import { withBaseOnlyAttributes } from './base-only.js';
import { discoverServer } from './discover.js';
import type { ConnectionManager } from './connection-manager.js';

export interface SnapshotStartup {
  readonly connections: ConnectionManager;
  readonly snapshot: SchemaSnapshot;
  readonly settings: Settings;
  readonly log: Logger;
}

/** The server info for a server that is available at start-up. */
export async function discoverWithSnapshot(startup: SnapshotStartup): Promise<ServerInfo> {
  const { snapshot, settings, log } = startup;
  const live = await discoverLive(startup);
  const options = { binary: settings.schema.binary, folding: live.vendor.folding };
  let subschema = new Subschema(snapshot.definitions, options);
  const unprotected = unprotectedSecrets(subschema, live.subschema);
  if (unprotected.length > 0) {
    const attributeTypes = live.subschema.definitions.attributeTypes.filter((text) =>
      definitionLabels(text).some((label) => live.subschema.isSecret(label)),
    );
    const secrets = { attributeTypes, objectClasses: [], dITContentRules: [] };
    subschema = new Subschema(mergeDefinitions(secrets, snapshot.definitions), options);
    const hint = 'Save the snapshot again with dirgraph schema --save.';
    const remaining = unprotectedSecrets(subschema, live.subschema);
    if (remaining.length > 0) throw new SetupError(`${describeUnprotected(remaining)}. ${hint}`);
    log.warn(`${describeUnprotected(unprotected)}, so the server's definitions of them are used. ${hint}`);
  }
  return { ...live, subschema, baseDns: live.baseDns.map(({ text }) => subschema.dn(text)) };
}

/**
 * Wraps the source of a server that was unavailable at start-up. Nothing is read from it until it has passed the
 * checks that start-up would have made.
 */
export function withDeferredVerification(source: Source, startup: SnapshotStartup): Source {
  const { connections, log } = startup;
  const { serverInfo } = source;
  let isVerified = false;
  let verifying: Promise<void> | undefined;
  let permanentError: DirgraphError | undefined;
  let lastLogged: string | undefined;

  const logAndMask = (message: string): DirgraphError => {
    if (message !== lastLogged) log.error((lastLogged = message));
    return new DirgraphError(
      'DIRECTORY_UNAVAILABLE',
      'The gateway cannot use the directory; its log says why.',
    );
  };

  async function verify(): Promise<void> {
    if (permanentError) throw permanentError;
    const live = await discoverLive(startup).catch((error: unknown) => {
      if (error instanceof SetupError) throw logAndMask(error.message);
      const refusal = connections.serverSet.all.find(({ isMisconfigured }) => isMisconfigured)?.failure;
      throw refusal === undefined ? error : logAndMask(refusal);
    });
    const unprotected = unprotectedSecrets(serverInfo.subschema, live.subschema);
    if (unprotected.length > 0) {
      throw (permanentError = logAndMask(
        `${describeUnprotected(unprotected)}, so nothing is read. Restart the gateway, and save the snapshot again.`,
      ));
    }
    const { namingContexts, controls, extensions, saslMechanisms, whoAmI, baseOnlyAttributes } = live;
    Object.assign(serverInfo, {
      namingContexts,
      controls,
      extensions,
      saslMechanisms,
      whoAmI,
      baseOnlyAttributes,
      features: live.features,
      ldapVersions: live.ldapVersions,
      vendorVersion: live.vendorVersion,
      readConnection: live.readConnection,
    });
    isVerified = true;
  }

  function ensureVerified(): Promise<void> {
    if (isVerified) return Promise.resolve();
    return (verifying ??= verify().finally(() => (verifying = undefined)));
  }

  function afterVerification(directory: Directory): Directory {
    return {
      read: (...args) => ensureVerified().then(() => directory.read(...args)),
      findByValues: (...args) => ensureVerified().then(() => directory.findByValues(...args)),
      search: (...args) => ensureVerified().then(() => directory.search(...args)),
      compare: (...args) => ensureVerified().then(() => directory.compare(...args)),
    };
  }

  // Without this, an outage would read as "no connection", as on LDIF. `verify` replaces it with the server's own.
  Object.assign(serverInfo, {
    readConnection: () => ensureVerified().then(() => serverInfo.readConnection?.()),
  });

  const watch = source.watch?.bind(source);
  return {
    ...source,
    open: (readContext) =>
      isVerified ? source.open(readContext) : afterVerification(source.open(readContext)),
    check: () => ensureVerified().then(() => source.check()),
    watch:
      watch &&
      ((listener) =>
        watch((change) =>
          listener(isVerified || change.kind === 'reset' ? change : { ...change, entry: undefined }),
        )),
  };
}

async function discoverLive({ connections, snapshot, settings, log }: SnapshotStartup): Promise<ServerInfo> {
  const { baseDn, vendor } = settings.ldap;
  const ldap = {
    ...settings.ldap,
    baseDn: baseDn.length > 0 ? baseDn : [...snapshot.baseDns],
    vendor: vendor === 'auto' ? snapshot.vendor : vendor,
  };
  return withBaseOnlyAttributes(
    await discoverServer(connections.servicePool, { ...settings, ldap }, log),
    connections.servicePool,
    log,
  );
}

/** The server's secret attributes that the snapshot's schema would let be read, or be matched through a supertype. */
function unprotectedSecrets(fromSnapshot: Subschema, live: Subschema): AttributeType[] {
  const snapshotTypesOf = ({ names, oid }: AttributeType): AttributeType[] =>
    [...names, oid].flatMap((label) => fromSnapshot.attribute(label) ?? []);
  return live.attributeTypes.filter((type) => {
    if (!type.secret) return false;
    const counterparts = snapshotTypesOf(type);
    // eDirectory gives some OIDs to two attribute types, of which only one may be secret.
    const isOther = (each: AttributeType): boolean => live.attribute(each.name)?.secret === false;
    if (counterparts.some((each) => !each.secret && !isOther(each))) return true;
    for (let supertype = type.superior; supertype; supertype = supertype.superior) {
      const reachesIt = (each: AttributeType): boolean =>
        !each.secret && !each.subtypes.some((subtype) => counterparts.includes(subtype));
      if (snapshotTypesOf(supertype).some(reachesIt)) return true;
    }
    return false;
  });
}

function describeUnprotected(secrets: readonly AttributeType[]): string {
  return `The server keeps secrets in ${secrets.map(({ name }) => quote(name)).join(', ')}, which schema.snapshot does not know`;
}
