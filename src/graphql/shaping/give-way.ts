/** Gives the prefix `dirgraph` to each added built-in whose name a site, `schema.rename` or an extension has. */

import type { GraphQLNamedType, GraphQLSchema } from 'graphql';
import { hasSiteMarker, withoutSiteMarker } from '../../model/added-names.js';
import type { Model } from '../../model/model.js';
import { membersOf } from './declared-names.js';
import { hasAttributeMembers, ownerOf, ownTypesOf, withInheritors } from './declared-schema.js';
import { ANY_TYPE, type Coordinate, type PublicNames } from './public-names.js';

/** `groups` is `dirgraphGroups`, `ValueCount` is `DirgraphValueCount`, and `JOINED` is `DIRGRAPH_JOINED`. */
export function withPrefix(name: string): string {
  if (/^[A-Z\d_]+$/.test(name)) return `DIRGRAPH_${name}`;
  return `${/^[A-Z]/.test(name) ? 'D' : 'd'}irgraph${name.charAt(0).toUpperCase()}${name.slice(1)}`;
}

interface GiveWayInputs {
  readonly schema: GraphQLSchema;
  readonly model: Model;
  readonly names: PublicNames;
  /** What an extension declared, under public names. */
  readonly extension: GraphQLSchema | undefined;
}

/** Returns one sentence for each built-in that gave way. */
export function giveWay({ schema, model, names, extension }: GiveWayInputs): string[] {
  const notices: string[] = [];
  const types = ownTypesOf(schema).filter(({ name }) => !names.isOmitted(name));
  const mayGiveWay = (...coordinate: Coordinate): boolean =>
    model.addedNames.has(coordinate.join('.')) &&
    !names.isOmitted(...coordinate) &&
    !names.isRenamedExplicitly(...coordinate);
  const moveAside = (
    coordinates: readonly Coordinate[],
    name: string,
    taken: ReadonlySet<string>,
  ): string => {
    let newName = withPrefix(name);
    for (let attempt = 2; taken.has(newName); attempt++) newName = withPrefix(name) + String(attempt);
    for (const coordinate of coordinates) names.rename(coordinate, { name: newName });
    return newName;
  };
  const notify = (from: string, to: string): void =>
    void notices.push(
      `The built-in ${from} is served as ${to}, because the directory's schema, schema.rename or extend already has that name.`,
    );

  // A site has its names whether or not its attributes are hidden or its classes are in use, as those can change.
  const siteFields = [...model.fields.namesByAttribute.values()]
    .filter(({ name }) => names.renamedBy(ANY_TYPE, name) === undefined && !names.isOmitted(ANY_TYPE, name))
    .flatMap(({ name, valuesName }) => [name, valuesName ?? name])
    .filter(hasSiteMarker)
    .map(withoutSiteMarker);
  const siteCoordinates = model.classes.contestedCoordinates;

  const namesBeside = (type: GraphQLNamedType | undefined, member: string): string[] =>
    type
      ? [
          ...membersOf(type)
            .filter(({ name }) => name !== member && !names.isOmitted(type.name, name))
            .map(({ name }) => names.of(type.name, name)),
          ...membersOf(extension?.getType(names.of(type.name))).map(({ name }) => name),
          ...(hasAttributeMembers(type) ? siteFields : []),
          ...(siteCoordinates.has(`${type.name}.${member}`) ? [member] : []),
        ]
      : [];

  for (const type of types.filter(({ name }) => mayGiveWay(name))) {
    const taken = new Set([
      ...types.filter((other) => other !== type).map(({ name }) => names.of(name)),
      ...Object.keys(extension?.getTypeMap() ?? {}),
      ...siteCoordinates,
    ]);
    const wanted = names.of(type.name);
    if (taken.has(wanted)) notify(wanted, moveAside([[type.name]], wanted, taken));
  }
  for (const type of types) {
    for (const { name } of membersOf(type)) {
      if (!mayGiveWay(type.name, name) || ownerOf(type, name) !== type) continue;
      const coordinates = withInheritors(schema, type, name);
      const taken = new Set([
        ...coordinates.flatMap(([typeName]) => namesBeside(schema.getType(typeName), name)),
        ...extensionImplementersOf(type, names, extension).flatMap((each) =>
          membersOf(each).map((f) => f.name),
        ),
      ]);
      const typeName = names.of(type.name);
      const wanted = names.of(type.name, name);
      if (taken.has(wanted))
        notify(`${typeName}.${wanted}`, `${typeName}.${moveAside(coordinates, wanted, taken)}`);
    }
  }
  return notices;
}

/** An extension's own types inherit the fields of a built-in interface too. */
function extensionImplementersOf(
  type: GraphQLNamedType,
  names: PublicNames,
  extension: GraphQLSchema | undefined,
): GraphQLNamedType[] {
  return Object.values(extension?.getTypeMap() ?? {}).filter(
    (each) =>
      'getInterfaces' in each && each.getInterfaces().some(({ name }) => name === names.of(type.name)),
  );
}
