/** The operations that are timed. Every contender gets the same text. */
import { group, largeGroup, person, typedName } from './directory.js';

export interface Workload {
  readonly name: string;
  /** The bodies of its requests, which the clients take in turn. */
  readonly bodies: readonly string[];
}

export function workload(
  name: string,
  query: string,
  count: number,
  variables: (n: number) => object,
): Workload {
  const bodies = Array.from({ length: count }, (_none, n) =>
    JSON.stringify({ query, variables: variables(n) }),
  );
  return { name, bodies };
}

export function workloadsFor(people: number) {
  return {
    card: workload(
      'Person card',
      'query ($dn: DN!) { person(dn: $dn) { dn cn mail title manager { cn } } }',
      10_000,
      (n) => ({ dn: person((n * 7919 + 1) % people) }),
    ),
    group: workload(
      'Group of 200',
      'query ($dn: DN!) { group(dn: $dn) { cn people(first: 200) { nodes { cn mail manager { cn } } } } }',
      20,
      (n) => ({ dn: largeGroup(people, n) }),
    ),
    chart: workload(
      'Org chart of 259',
      'query ($dn: DN!) { person(dn: $dn) { cn directReports { cn directReports { cn directReports { cn title } } } } }',
      20,
      (n) => ({ dn: person(7 + n) }),
    ),
    typeAhead: workload(
      'Type-ahead',
      'query ($text: String) { people(text: $text, first: 10) { nodes { dn cn mail } } }',
      200,
      (n) => ({ text: typedName(n * 23) }),
    ),
    inGroup: workload(
      'Nested inGroup',
      'query ($dn: DN!, $group: DN!) { person(dn: $dn) { inGroup(dn: $group) } }',
      500,
      (n) => ({ dn: person(n * 13), group: group(1 + (n % 3)) }),
    ),
  };
}

export const FIRST_PAGE = workload(
  'First page',
  '{ people(first: 100) { nodes { dn cn mail } } }',
  1,
  () => ({}),
);

export const WALK_ATTRIBUTES = ['cn', 'mail', 'title'];

export function walkQuery(sorted: boolean): string {
  return `query ($after: String) {
    people(first: 1000, after: $after${sorted ? ', orderBy: { field: sn }' : ''}) {
      nodes { dn ${WALK_ATTRIBUTES.join(' ')} }
      pageInfo { hasNextPage endCursor }
    }
  }`;
}
