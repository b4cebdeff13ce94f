/** A server's description with a snapshot's schema in place of its own. Only the server can say what is secret. */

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

/** For a server that answers at start. */
export async function discoverWithSnapshot(pinning: SnapshotStartup): Promise<ServerInfo> {
  const { snapshot, settings, log } = pinning;
  const live = await describeLive(pinning);
  const options = { binary: settings.schema.binary, folding: live.vendor.folding };
  let subschema = new Subschema(snapshot.definitions, options);
  const unguarded = unguardedSecrets(subschema, live.subschema);
  if (unguarded.length > 0) {
    const attributeTypes = live.subschema.definitions.attributeTypes.filter((text) =>
      definitionLabels(text).some((label) => live.subschema.isSecret(label)),
    );
    const secrets = { attributeTypes, objectClasses: [], dITContentRules: [] };
    subschema = new Subschema(mergeDefinitions(secrets, snapshot.definitions), options);
    const hint = 'Save the snapshot again with dirgraph schema --save.';
    const still = unguardedSecrets(subschema, live.subschema);
    if (still.length > 0) throw new SetupError(`${disagreement(still)}. ${hint}`);
    log.warn(`${disagreement(unguarded)}, and the server prevails. ${hint}`);
  }
  return { ...live, subschema, baseDns: live.baseDns.map(({ text }) => subschema.dn(text)) };
}

/** For one that was away at start: nothing is read from it until it has passed the checks of a start. */
export function onceConfirmed(source: Source, pinning: SnapshotStartup): Source {
  const { connections, log } = pinning;
  const { serverInfo } = source;
  let isConfirmed = false;
  let confirming: Promise<void> | undefined;
  let lastingFault: DirgraphError | undefined;
  let lastComplaint: string | undefined;

  const complain = (message: string): DirgraphError => {
    if (message !== lastComplaint) log.error((lastComplaint = message));
    return new DirgraphError(
      'DIRECTORY_UNAVAILABLE',
      'The gateway cannot use the directory; its log says why.',
    );
  };

  async function examine(): Promise<void> {
    if (lastingFault) throw lastingFault;
    const live = await describeLive(pinning).catch((error: unknown) => {
      if (error instanceof SetupError) throw complain(error.message);
      const refusal = connections.serverSet.all.find(({ refuses }) => refuses)?.failure;
      throw refusal === undefined ? error : complain(refusal);
    });
    const unguarded = unguardedSecrets(serverInfo.subschema, live.subschema);
    if (unguarded.length > 0) {
      throw (lastingFault = complain(
        `${disagreement(unguarded)}, so nothing is read. Restart the gateway, and save the snapshot again.`,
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
    });
    isConfirmed = true;
  }

  function confirm(): Promise<void> {
    if (isConfirmed) return Promise.resolve();
    return (confirming ??= examine().finally(() => (confirming = undefined)));
  }

  function awaiting(directory: Directory): Directory {
    return {
      read: (...asked) => confirm().then(() => directory.read(...asked)),
      findByValues: (...asked) => confirm().then(() => directory.findByValues(...asked)),
      search: (...asked) => confirm().then(() => directory.search(...asked)),
      compare: (...asked) => confirm().then(() => directory.compare(...asked)),
    };
  }

  const watch = source.watch?.bind(source);
  return {
    ...source,
    open: (readContext) => (isConfirmed ? source.open(readContext) : awaiting(source.open(readContext))),
    check: () => confirm().then(() => source.check()),
    watch:
      watch &&
      ((listener) =>
        watch((change) =>
          listener(isConfirmed || change.kind === 'reset' ? change : { ...change, entry: undefined }),
        )),
  };
}

async function describeLive({ connections, snapshot, settings, log }: SnapshotStartup): Promise<ServerInfo> {
  const { baseDn, vendor } = settings.ldap;
  const ldap = {
    ...settings.ldap,
    baseDn: baseDn.length > 0 ? baseDn : [...snapshot.baseDns],
    vendor: vendor === 'auto' ? snapshot.vendor : vendor,
  };
  return withBaseOnlyAttributes(
    await discoverServer(connections.own, { ...settings, ldap }, log),
    connections.own,
    log,
  );
}

/** The server's secrets that the pinned schema would read, or would match by way of a supertype. */
function unguardedSecrets(pinned: Subschema, live: Subschema): AttributeType[] {
  const namesakes = ({ names, oid }: AttributeType): AttributeType[] =>
    [...names, oid].flatMap((label) => pinned.attribute(label) ?? []);
  return live.attributeTypes.filter((type) => {
    if (!type.secret) return false;
    const own = namesakes(type);
    // eDirectory gives some OIDs to two types, of which one may be no secret.
    const isOther = (each: AttributeType): boolean => live.attribute(each.name)?.secret === false;
    if (own.some((each) => !each.secret && !isOther(each))) return true;
    for (let above = type.superior; above; above = above.superior) {
      const reachesIt = (each: AttributeType): boolean =>
        !each.secret && !each.subtypes.some((subtype) => own.includes(subtype));
      if (namesakes(above).some(reachesIt)) return true;
    }
    return false;
  });
}

function disagreement(secrets: readonly AttributeType[]): string {
  return `The server keeps secrets in ${secrets.map(({ name }) => quote(name)).join(', ')}, which schema.snapshot does not know`;
}
