/** The start-up steps that the gateway and the commands share: opening the source, and building its model. */

import type { Logger } from 'pino';
import { attributesRequiredByRules } from '../access/grants.js';
import { attributesRequiredByHide } from '../access/hide/hide-rules.js';
import { attributesInRuleFilter } from '../access/rule-filter-attributes.js';
import { hasServer } from '../config/addresses.js';
import type { Settings } from '../config/settings.js';
import { openLdifSource } from '../directory/ldif/ldif-source.js';
import { openLdapSource } from '../directory/server/ldap-source.js';
import { readSnapshot, type SchemaSnapshot } from '../directory/snapshot.js';
import type { ServerInfo, Source } from '../directory/source.js';
import { findClassesInUse } from '../graph/classes-in-use.js';
import { DirgraphError, SetupError } from '../common/errors.js';
import type { RefusedSecrets } from '../ldap-client/refused-secrets.js';
import type { ClassesInUse } from '../model/classes.js';
import { Model } from '../model/model.js';
import { AttributeCatalog } from '../model/attribute-catalog.js';
import type { ProcessMemory } from '../store/process-memory.js';
import { openStore, type Store } from '../store/store.js';

export function readConfiguredSnapshot({ schema }: Settings): SchemaSnapshot | undefined {
  return schema.snapshot === undefined ? undefined : readSnapshot(schema.snapshot);
}

/** For a command that ignores `schema.snapshot` on a server. LDIF has no live schema, and needs the definitions. */
export function readSnapshotForLdif(settings: Settings): SchemaSnapshot | undefined {
  return hasServer(settings.ldap) ? undefined : readConfiguredSnapshot(settings);
}

export function openSource(
  settings: Settings,
  log: Logger,
  snapshot?: SchemaSnapshot,
  refusedSecrets?: RefusedSecrets,
): Promise<Source> {
  return hasServer(settings.ldap)
    ? openLdapSource(settings, log, snapshot, refusedSecrets)
    : openLdifSource(settings, log, snapshot);
}

/**
 * Opens the store. A gateway that writes to LDIF has a directory of its own, so it takes a Redis prefix of its own.
 * Otherwise other gateways would report its changes to their subscribers, and end their users' logins.
 */
export function openStoreFor(settings: Settings, log: Logger, memory: ProcessMemory): Promise<Store> {
  const { writes, ldap, redis } = settings;
  if (!writes || hasServer(ldap)) return openStore(settings, log, memory);
  return openStore({ ...settings, redis: { ...redis, prefix: `${redis.prefix}:${memory.id}` } }, log, memory);
}

export async function loadClassesInUse(
  source: Source,
  log: Logger,
  snapshot?: SchemaSnapshot,
): Promise<ClassesInUse> {
  if (snapshot) return snapshot.classesInUse;
  return findClassesInUse(source.open({}), source.serverInfo, (message) => log.warn(message)).catch(
    (error: unknown) => {
      if (!(error instanceof DirgraphError)) throw error;
      throw new SetupError(`Cannot search the directory for the classes in use. ${error.message}`);
    },
  );
}

export function buildModel(serverInfo: ServerInfo, classesInUse: ClassesInUse, settings: Settings): Model {
  const { subschema, vendor } = serverInfo;
  const catalog = new AttributeCatalog(subschema, settings.hide);
  // Throws if the filter has a term that could never match, as that would leave disabled people enabled.
  attributesInRuleFilter(settings.schema.disabledFilter, 'schema.disabledFilter', { catalog, vendor });
  const requiredAttributes = [
    ...attributesRequiredByHide(serverInfo, settings.hide),
    ...attributesRequiredByRules(settings.auth.rules ?? [], catalog, vendor),
  ];
  return new Model({ serverInfo, classesInUse, settings, requiredAttributes });
}

/** The model without `hide.attributes`, which must not change who is authenticated or what roles they have. */
export function unfilteredModel(model: Model, classesInUse: ClassesInUse, settings: Settings): Model {
  if (settings.hide.attributes.length === 0) return model;
  return buildModel(model.serverInfo, classesInUse, {
    ...settings,
    hide: { ...settings.hide, attributes: [] },
  });
}
