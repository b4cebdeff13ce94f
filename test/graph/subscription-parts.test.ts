import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EntryTable, KnownEntries } from '../../src/graph/subscriptions/known-entries.js';
import { SlotSet } from '../../src/graph/subscriptions/slot-set.js';
import { Turns } from '../../src/graph/subscriptions/turns.js';
import { parseDn } from '../../src/ldap/dn.js';
import { fuzzParameters } from '../support/fuzz.js';

test('a slot set behaves as a Set, before and after it becomes a bitmap', () => {
  const step = fc.tuple(fc.constantFrom('add', 'add', 'add', 'delete'), fc.oneof(fc.nat(100), fc.nat(5000)));
  const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
    const [slots, model] = [new SlotSet(), new Set<number>()];
    const results = steps.map(([verb, slot]) => slots[verb](slot));
    const expected = steps.map(([verb, slot]) =>
      verb === 'add' ? model.size < model.add(slot).size : model.delete(slot),
    );
    expect([results, slots.size, slots.toArray()]).toEqual([
      expected,
      model.size,
      [...model].sort((a, b) => a - b),
    ]);
  });
  fc.assert(property, fuzzParameters);
});

test('the table holds an entry once, until the last set drops it', () => {
  const table = new EntryTable(parseDn);
  const [one, other] = [new KnownEntries(table), new KnownEntries(table)];
  const [unit, ann, bo] = [parseDn('ou=a'), parseDn('cn=Ann,ou=a'), parseDn('cn=Bo,ou=b')];
  for (const set of [one, other]) set.add({ dn: ann, id: 1 });
  one.clear();
  expect([table.size, one.has(ann), other.list(unit).map(({ dn }) => dn.text)]).toEqual([
    1,
    false,
    [ann.text],
  ]);
  other.add({ dn: unit, id: 2 });
  other.delete(ann);
  // Bo takes the slot that Ann had.
  one.add({ dn: bo, id: 3 });
  expect([other.has(bo), other.findById(3), table.hasDescendants(unit)]).toEqual([false, undefined, false]);
  for (const set of [one, other]) set.clear();
  expect(table.size).toBe(0);
});

test('turns come in order, with other work between them, even if none is ever ended', async () => {
  const turns = new Turns();
  const order: (number | 'other')[] = [];
  const numbers = Array.from({ length: 150 }, (_none, n) => n);
  const all = numbers.map((n) => turns.take().then(() => order.push(n)));
  setImmediate(() => order.push('other'));
  await Promise.all(all);
  expect(order.filter((each) => each !== 'other')).toEqual(numbers);
  expect(order.at(-1)).toBe(149);
  expect(order).toContain('other');
});
