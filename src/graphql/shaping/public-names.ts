import { withoutSiteMarker } from '../../model/added-names.js';

/** The declared name of a type, alone or with that of one of its members. */
export type Coordinate = readonly [type: string, member?: string];

/** Stands for the type in a coordinate that means an attribute's field wherever it occurs. */
export const ANY_TYPE = '*';

interface Choice {
  readonly name: string;
  /** The key in `schema.rename` that chose it. Absent for a built-in that gave way. */
  readonly key?: string;
  /** The key names this very type or member, as `Person` does `Person` but not `Mutation.updatePerson`. */
  readonly isExplicit?: boolean;
}

/** The public name of each declared type and member. It is complete once the schema is built. */
export class PublicNames {
  private readonly chosen = new Map<string, Choice>();
  private readonly omitted = new Set<string>();

  get isEmpty(): boolean {
    return this.chosen.size === 0 && this.omitted.size === 0;
  }

  of(...coordinate: Coordinate): string {
    return this.chosen.get(keyOf(coordinate))?.name ?? withoutSiteMarker(coordinate[1] ?? coordinate[0]);
  }

  /** The key in `schema.rename` that gave this its name, if one did. */
  renamedBy(...coordinate: Coordinate): string | undefined {
    return this.chosen.get(keyOf(coordinate))?.key;
  }

  isRenamedExplicitly(...coordinate: Coordinate): boolean {
    return this.chosen.get(keyOf(coordinate))?.isExplicit === true;
  }

  /** A member of an omitted type is omitted too. */
  isOmitted(...coordinate: Coordinate): boolean {
    return this.omitted.has(coordinate[0]) || this.omitted.has(keyOf(coordinate));
  }

  rename(coordinate: Coordinate, choice: Choice): void {
    this.chosen.set(keyOf(coordinate), choice);
  }

  omit(coordinate: Coordinate): void {
    this.omitted.add(keyOf(coordinate));
  }
}

function keyOf([type, member]: Coordinate): string {
  return member === undefined ? type : `${type}.${member}`;
}
