/** Turns the declared schema into the public one. See docs/internals/names.md. */

import { isDeepStrictEqual } from 'node:util';
import type { GraphQLSchema } from 'graphql';
import type { Settings } from '../../config/settings.js';
import { hasSiteMarker } from '../../model/added-names.js';
import type { TypeRefs } from '../type-refs.js';
import { applySettings } from './apply-settings.js';
import { membersOf } from './declared-names.js';
import { ownTypesOf } from './declared-schema.js';
import { giveWay } from './give-way.js';
import { omitPluginDuplicates } from './plugin-duplicates.js';
import { prune } from './prune.js';
import { checkCollisions, renameSchema } from './rename-schema.js';
import { Stubs } from './stubs.js';

/** The built-in schema, with every name chosen but those that an extension may still take. */
export class SchemaShaper {
  private declared: GraphQLSchema;

  constructor(
    private readonly refs: TypeRefs,
    settings: Settings['schema'],
    private readonly warn: (message: string) => void,
  ) {
    const { builder, model, names } = refs;
    this.declared = builder.toSchema();
    applySettings(this.declared, model, settings, names);
    if (settings.omit.length > 0) prune(this.declared, names);
    this.giveWayTo(undefined);
    if (!names.isEmpty) checkCollisions(this.declared, names);
  }

  createStubs(): Stubs {
    return new Stubs(this.declared, this.refs);
  }

  /** A Pothos plugin that an extension adds to its builder applies to the built-in types too. */
  adoptPlugins({ builder: { options } }: Stubs, extension: GraphQLSchema): void {
    const { builder, names } = this.refs;
    if (isDeepStrictEqual(options.plugins, builder.options.plugins)) return;
    // The Relay options of the stubs hold public names, where this builder needs the declared ones.
    Object.assign(builder.options, options, { relay: builder.options.relay });
    const withoutPlugins = this.declared;
    this.declared = builder.toSchema();
    omitPluginDuplicates({ schema: this.declared, withoutPlugins, extension, names });
  }

  /** The built-in schema under its public names. If none differs from its declared name, nothing is copied. */
  finish(extension?: GraphQLSchema): GraphQLSchema {
    const { declared, refs } = this;
    if (extension) this.giveWayTo(extension);
    const hasMarkers = ownTypesOf(declared).some((type) =>
      [type, ...membersOf(type)].some(({ name }) => hasSiteMarker(name)),
    );
    return hasMarkers || !refs.names.isEmpty ? renameSchema(declared, refs.names) : declared;
  }

  private giveWayTo(extension: GraphQLSchema | undefined): void {
    const { model, names } = this.refs;
    for (const notice of giveWay({ schema: this.declared, model, names, extension })) this.warn(notice);
  }
}
