/** Opens the long-lived parts in order, and closes them in the other. */

import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Caller } from '../access/caller.js';
import { type Authenticator, openAuthenticator } from '../access/callers/authenticator.js';
import { attributesOfRules } from '../access/grants.js';
import { attributesToJudgeBy } from '../access/hiding.js';
import { Policy } from '../access/policy.js';
import { openCache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { openLdifSource } from '../directory/files/ldif-source.js';
import type { MaybePromise } from '../directory/maybe-promise.js';
import { openLdapSource } from '../directory/server/ldap-source.js';
import type { Description, Source } from '../directory/source.js';
import { findClassUse } from '../graph/class-use.js';
import type { Photo } from '../graph/photo.js';
import { type Example, examplesFor } from '../graphql/examples.js';
import { buildSchema } from '../graphql/schema.js';
import { DirgraphError, SetupError } from '../ldap/errors.js';
import { Model } from '../model/model.js';
import { Vocabulary } from '../model/vocabulary.js';
import { openStore } from '../store/store.js';
import { Layers } from './layers.js';
import { beginOperation, type Operation, type OperationRequest } from './operation.js';
import { type PhotoRequest, Photos } from './photos.js';

export interface Stack {
  readonly schema: GraphQLSchema;
  readonly description: Description;
  readonly authenticator: Authenticator;
  /** GraphiQL's tabs, for the directory as this caller sees it. */
  examples(caller: Caller): Promise<Example[]>;
  begin(request: OperationRequest): MaybePromise<Operation>;
  photo(request: PhotoRequest): Promise<Photo | null>;
  /** Resolves if it can answer now. */
  check(): Promise<void>;
  close(): Promise<void>;
}

interface Closable {
  close(): Promise<void>;
}

export async function openStack(settings: Settings, log: Logger): Promise<Stack> {
  const opened: Closable[] = [];
  const own = <Part extends Closable>(part: Part): Part => {
    opened.unshift(part);
    return part;
  };
  const close = async (): Promise<void> => {
    for (const part of opened.splice(0)) await part.close();
  };
  try {
    const source = own(await (settings.ldap.url.length > 0 ? openLdapSource : openLdifSource)(settings, log));
    // What is cached before the feed is live could never be trusted.
    const feedIsLive = settings.cache.watch === 'off' ? undefined : source.feed?.start();
    const [model] = await Promise.all([modelOf(source, settings), feedIsLive]);
    const policy = new Policy({ settings, model, log });
    const schema = buildSchema(model, settings);
    const store = own(await openStore(settings, log));
    const cache = own(openCache({ source, store, settings, log }));
    const layers = new Layers(cache, model, settings);
    const authenticator = own(
      await openAuthenticator({
        settings,
        log,
        source,
        cache,
        store,
        model,
        openGraph: (options) => layers.unguarded(options),
      }),
    );
    const photos = new Photos(layers, () => authenticator.signingKey());
    const services = { layers, policy, authenticator, photos };
    return {
      schema,
      description: source.description,
      authenticator,
      async examples(caller) {
        const { graph } = await beginOperation(
          { caller, fresh: false, explain: false, origin: '' },
          services,
        );
        return examplesFor(graph);
      },
      begin: (request) => beginOperation(request, services),
      photo: (request) => photos.find(request),
      check: () => cache.check(),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function modelOf(source: Source, settings: Settings): Promise<Model> {
  const { description } = source;
  const use = await findClassUse(source.open({}), description).catch((error: unknown) => {
    if (!(error instanceof DirgraphError)) throw error;
    throw new SetupError(`Cannot search the directory for the classes in use. ${error.message}`);
  });
  const judgedBy = [
    ...attributesToJudgeBy(description, settings.hide),
    ...attributesOfRules(settings.auth.rules ?? [], new Vocabulary(description.subschema, settings.hide)),
  ];
  return new Model({ description, use, settings, judgedBy });
}
