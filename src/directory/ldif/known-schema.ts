/** The schema of an LDIF source before inference, from every place that can supply definitions. */

import type { Settings } from '../../config/settings.js';
import { type Definitions, mergeDefinitions, Subschema } from '../../ldap/subschema.js';
import type { Vendor } from '../../ldap/vendors.js';
import { definitionLabels, type SchemaSnapshot } from '../snapshot.js';
import { readDefinitions, standardDefinitions } from '../standard-definitions.js';
import type { Dump } from './dump.js';
import { attributesNeededForWrites } from './writes/operational-attributes.js';

/**
 * A snapshot's definitions win over those of `schema.subschema`, and those over the dump's. A server's complete
 * subschema is used alone; a partial one is merged with the bundled definitions.
 */
export function knownSchema(
  dump: Dump,
  vendor: Vendor,
  { schema, writes }: Settings,
  snapshot: SchemaSnapshot | undefined,
): Subschema {
  const options = { binary: schema.binary };
  const fromFiles = schema.subschema
    ? mergeDefinitions(readDefinitions(schema.subschema), dump.definitions)
    : dump.definitions;
  const given = snapshot ? withSnapshot(fromFiles, snapshot) : fromFiles;
  const alone = new Subschema(given, options);
  const isComplete = alone.objectClass('top') && alone.objectClass('person') && alone.attribute('2.5.4.3');
  if (!isComplete) {
    return new Subschema(mergeDefinitions(given, standardDefinitions(vendor.bundledSchema)), options);
  }
  const missing = writes ? attributesNeededForWrites(vendor).filter((name) => !alone.attribute(name)) : [];
  if (missing.length === 0) return alone;
  const added = attributeTypesIn(standardDefinitions(vendor.bundledSchema), (label) =>
    missing.some((name) => name.toLowerCase() === label),
  );
  return new Subschema(mergeDefinitions(given, added), options);
}

/** An attribute that the files define as a secret stays one, even if the snapshot does not say so. */
function withSnapshot(fromFiles: Definitions, { definitions }: SchemaSnapshot): Definitions {
  const ofFiles = new Subschema(mergeDefinitions(fromFiles, definitions));
  const ofSnapshot = new Subschema(definitions);
  const unprotected = attributeTypesIn(
    fromFiles,
    (label) => ofFiles.isSecret(label) && !ofSnapshot.isSecret(label),
  );
  return mergeDefinitions(unprotected, definitions, fromFiles);
}

/** Only the attribute types that have a name or OID which `accepts` is true of. */
function attributeTypesIn(definitions: Definitions, accepts: (label: string) => boolean): Definitions {
  const attributeTypes = definitions.attributeTypes.filter((text) => definitionLabels(text).some(accepts));
  return { attributeTypes, objectClasses: [], dITContentRules: [] };
}
