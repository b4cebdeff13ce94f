import { type GraphQLSchema, isInterfaceType } from 'graphql';
import type { Logger } from 'pino';
import { grantsVerify } from '../config/sections/auth-grants.js';
import type { Settings } from '../config/settings.js';
import type { Entry } from '../ldap/entry.js';
import type { Model } from '../model/model.js';
import { createBuilder } from './builder.js';
import { addChangesQuery } from './queries/changes-query.js';
import { addClassTypes } from './types/class-types.js';
import { addCheckQuery } from './queries/check-query.js';
import { addDirectoryQuery } from './queries/directory-query.js';
import { addEntryInterface } from './types/entry-interface.js';
import { buildExtendedSchema } from './extension/extend.js';
import type { Extension } from './extension/types.js';
import { addFederation } from './federation.js';
import { addFlushCache } from './mutations/flush-cache.js';
import { addGroupInterface } from './types/group-interface.js';
import { type InterfaceName, TypeRefs } from './type-refs.js';
import { Lists } from './types/lists.js';
import { addLookupQueries } from './queries/lookup-queries.js';
import { addMembershipSubscription } from './membership-subscription.js';
import { addMembershipFields } from './types/membership-fields.js';
import { addMutations } from './mutations/mutations.js';
import { addPersonInterface } from './types/person-interface.js';
import { addScalars } from './types/scalars.js';
import { addSearchQueries } from './queries/search-queries.js';
import { typeDeclaredAs } from './shaping/declared-names.js';
import { SchemaShaper } from './shaping/schema-shaper.js';
import { addSubscription } from './subscription.js';
import { addViewer } from './queries/viewer.js';
import { addVerifyPassword } from './mutations/verify-password.js';
import { addSignInStatus } from './types/sign-in-status.js';
import { addWritableFields } from './types/writable-fields.js';

/** `log` is told of each built-in that gives way to another's name. */
export function buildSchema(
  model: Model,
  settings: Settings,
  extend?: Extension,
  log?: Logger,
): GraphQLSchema {
  return finishSchema(declareSchema(model, settings), settings, extend, log);
}

/** Gives the declared types their public names, and adds the extension. */
export function finishSchema(
  refs: TypeRefs,
  settings: Settings,
  extend?: Extension,
  log?: Logger,
): GraphQLSchema {
  const shaper = new SchemaShaper(refs, settings.schema, (message) => log?.warn(message));
  const schema = extend ? buildExtendedSchema(shaper, refs.model, extend) : shaper.finish();
  resolveTypes(schema, refs.model);
  return schema;
}

/**
 * PERF: sets `resolveType` directly. Pothos would wrap it in a check for type brands, which entries never have and
 * which costs more than resolving the type.
 */
function resolveTypes(schema: GraphQLSchema, { classes }: Model): void {
  const resolveWith = (name: InterfaceName, resolveType: (entry: Entry) => string | undefined): void => {
    const type = typeDeclaredAs(schema, name);
    if (isInterfaceType(type)) type.resolveType = resolveType;
  };
  resolveWith('Entry', (entry) => classes.resolveType(entry).typename.Entry);
  resolveWith('Person', (entry) => classes.resolveType(entry).typename.Person);
  resolveWith('Group', (entry) => classes.resolveType(entry).typename.Group);
}

export function declareSchema(model: Model, settings: Settings): TypeRefs {
  const builder = createBuilder(model);
  const refs = new TypeRefs(builder, model);
  builder.queryType({});
  builder.mutationType({});
  addScalars(builder, model.subschema);
  const lists = new Lists(refs, settings.limits.pageSize);
  addEntryInterface(refs, lists);
  addMembershipFields(refs, lists);
  addPersonInterface(refs, lists);
  addGroupInterface(refs, lists);
  const signInBlock = addSignInStatus(refs);
  addWritableFields(refs);
  addClassTypes(refs);
  addLookupQueries(refs);
  const { scope, control } = addSearchQueries(refs, lists, settings.ldap.allowedControls);
  addDirectoryQuery(refs);
  if (Object.keys(settings.auth.checks).length > 0) addCheckQuery(refs);
  addViewer(refs, { hasLogin: settings.auth.login !== undefined });
  if (settings.auth.login || grantsVerify(settings.auth.rules)) addVerifyPassword(refs, signInBlock);
  if (settings.writes) addMutations(refs, { control, allowed: settings.ldap.allowedWriteControls });
  addFlushCache(refs, { scope });
  const { where } = lists.kinds.Entry;
  const { entryChange } = addSubscription(refs, { scope, where });
  addMembershipSubscription(refs);
  addChangesQuery(refs, { entryChange, where });
  if (settings.server.federation) addFederation(refs);
  return refs;
}
