import { encoder } from "../shared/text.ts";
import { type News, printLine, type Report } from "./protocol.ts";

/** The body of one response. It ends once it has its report, and the news of each watch that it carries. */
export class Outlet {
  readonly body: ReadableStream<Uint8Array>;
  /** False once the Worker's request is known to have ended. Some builds of workerd tell only after a write. */
  isRead = true;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  /** The news that has come before the report. Nothing once that has been sent. */
  #early: string | undefined = "";
  #owed = 1;

  constructor() {
    this.body = new ReadableStream({
      start: (controller) => {
        this.#controller = controller;
      },
      cancel: () => {
        this.isRead = false;
      },
    });
  }

  /** Keeps it open for one more `tell`. */
  expectNews(): void {
    this.#owed++;
  }

  report(report: Report): void {
    const early = this.#early ?? "";
    this.#early = undefined;
    this.#write(printLine(report) + early);
    this.#paid();
  }

  tell(news: News): void {
    this.#write(printLine(news));
    this.#paid();
  }

  /** A moment after this, `isRead` is up to date. */
  probe(): void {
    this.#write("\n");
  }

  #write(text: string): void {
    if (this.#early !== undefined) this.#early += text;
    else if (this.isRead) this.#controller.enqueue(encoder.encode(text));
  }

  #paid(): void {
    if (--this.#owed === 0 && this.isRead) this.#controller.close();
  }
}
