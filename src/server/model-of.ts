/** From the settings to a source, and from a source to its model: what the gateway and the commands share. */

import type { Logger } from 'pino';
import { attributesOfRules } from '../access/grants.js';
import { attributesToJudgeBy } from '../access/hiding.js';
import { attributesToMatch } from '../access/judging-terms.js';
import type { Settings } from '../config/settings.js';
import { openLdifSource } from '../directory/files/ldif-source.js';
import { openLdapSource } from '../directory/server/ldap-source.js';
import { readSnapshot, type Snapshot } from '../directory/snapshot.js';
import type { Description, Source } from '../directory/source.js';
import { findClassUse } from '../graph/class-use.js';
import { DirgraphError, SetupError } from '../ldap/errors.js';
import type { ClassUse } from '../model/classes.js';
import { Model } from '../model/model.js';
import { Vocabulary } from '../model/vocabulary.js';

export function snapshotIn({ schema }: Settings): Snapshot | undefined {
  return schema.snapshot === undefined ? undefined : readSnapshot(schema.snapshot);
}

export function openSource(settings: Settings, log: Logger, snapshot?: Snapshot): Promise<Source> {
  return settings.ldap.url.length > 0
    ? openLdapSource(settings, log, snapshot)
    : openLdifSource(settings, log);
}

export async function classUseOf(source: Source, log: Logger, snapshot?: Snapshot): Promise<ClassUse> {
  if (snapshot) return snapshot.classesInUse;
  return findClassUse(source.open({}), source.description, (message) => log.warn(message)).catch(
    (error: unknown) => {
      if (!(error instanceof DirgraphError)) throw error;
      throw new SetupError(`Cannot search the directory for the classes in use. ${error.message}`);
    },
  );
}

export function modelOf(description: Description, use: ClassUse, settings: Settings): Model {
  const { subschema, vendor } = description;
  const vocabulary = new Vocabulary(subschema, settings.hide);
  // Throws at a term that could never match, as that would leave disabled people enabled.
  attributesToMatch(settings.schema.disabledFilter, 'schema.disabledFilter', { vocabulary, vendor });
  const judgedBy = [
    ...attributesToJudgeBy(description, settings.hide),
    ...attributesOfRules(settings.auth.rules ?? [], vocabulary, vendor),
  ];
  return new Model({ description, use, settings, judgedBy });
}

/** For deciding who is calling and what roles they hold, which `hide.attributes` must not change. */
export function modelPastHide(model: Model, use: ClassUse, settings: Settings): Model {
  if (settings.hide.attributes.length === 0) return model;
  return modelOf(model.description, use, { ...settings, hide: { ...settings.hide, attributes: [] } });
}
