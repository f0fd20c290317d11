// What is due to happen in a simulation, in the order of its times.

export interface Task {
  at: number;
  /** Tasks that are due at the same time run in the order in which they were added. */
  order: number;
  /** Where it is in the heap, or -1 once it has left. */
  index: number;
  run(): void;
}

const isBefore = (a: Task, b: Task): boolean => a.at < b.at || (a.at === b.at && a.order < b.order);

/** A binary heap. Most timers are cleared long before they are due, so a task can leave from anywhere. */
export class Tasks {
  readonly #heap: Task[] = [];
  #added = 0;

  get first(): Task | undefined {
    return this.#heap[0];
  }

  add(task: Task): void {
    task.order = this.#added++;
    this.#place(task, this.#heap.length);
  }

  remove(task: Task): void {
    const { index } = task;
    if (index < 0) return;
    task.index = -1;
    const last = this.#heap.pop() as Task;
    if (last !== task) this.#place(last, index);
  }

  /** Moves the hole at `index` up or down until `task` belongs in it. */
  #place(task: Task, index: number): void {
    const heap = this.#heap;
    let hole = index;
    if (hole === heap.length) heap.push(task);
    while (hole > 0) {
      const parent = heap[(hole - 1) >> 1] as Task;
      if (!isBefore(task, parent)) break;
      hole = this.#move(parent, hole);
    }
    for (let left = 2 * hole + 1; left < heap.length; left = 2 * hole + 1) {
      let child = heap[left] as Task;
      if (left + 1 < heap.length && isBefore(heap[left + 1] as Task, child)) child = heap[left + 1] as Task;
      if (!isBefore(child, task)) break;
      hole = this.#move(child, hole);
    }
    this.#move(task, hole);
  }

  /** Gives the place that the task has left. */
  #move(task: Task, to: number): number {
    const from = task.index;
    this.#heap[to] = task;
    task.index = to;
    return from;
  }
}
