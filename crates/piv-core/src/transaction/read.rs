//! GET DATA (Part 2, section 3.1.2).

use super::Transaction;
use crate::apdu::{Command, Expect, Instruction, MAX_SHORT_ANSWER, Response};
use crate::data::{Discovery, Extent, KeyHistory, Start, container};
use crate::{
    Bytes, Certificate, DataObject, Error, KeySlot, MAX_OBJECT_LEN, Result, StatusWord, quirks, tlv,
};

/// What has been read of a certificate container.
pub enum Portion {
    /// As much as was asked for.
    Start(Start),
    /// All of it, because it is short or its start says nothing by itself.
    Whole(Bytes),
}

impl Transaction<'_> {
    /// pivGetData: the content of `object`, inside tag 53 (or 7E, or 7F61).
    ///
    /// An empty object is [`Error::NotFound`].
    pub fn get_data(&mut self, object: DataObject) -> Result<Bytes> {
        self.reselecting(|card| {
            let response = card.request(object, Expect::Object)?;
            card.finish(object, response)
        })
    }

    /// At least the first `len` bytes of the content of `object`, or all of a shorter one, in as
    /// few APDUs as the card allows.
    pub fn get_data_start(&mut self, object: DataObject, len: usize) -> Result<Bytes> {
        self.reselecting(|card| {
            let response = card.request(object, Expect::Prefix(len + MAX_HEADER_LEN))?;
            match start_of(object, &response) {
                Some((whole, start)) if (len..whole).contains(&start.len()) => {
                    Ok(Bytes::new(start.to_vec()))
                }
                _ => card.finish_start(object, response),
            }
        })
    }

    /// The content of `object`, of which the caller has an earlier copy. If the card's has the same
    /// length and the same first `compare_len` bytes, the rest is taken from the copy. Such an answer
    /// also shows that PIV is selected.
    pub fn get_data_unless_same(
        &mut self,
        object: DataObject,
        copy: &[u8],
        compare_len: usize,
    ) -> Result<Bytes> {
        self.reselecting(|card| {
            let response = card.request(object, Expect::Prefix(compare_len + MAX_HEADER_LEN))?;
            let same = start_of(object, &response).is_some_and(|(len, start)| {
                len == copy.len() && start.len() >= compare_len && copy.starts_with(start)
            });
            card.selected |= same;
            match same {
                true => Ok(Bytes::new(copy.to_vec())),
                false => card.finish_start(object, response),
            }
        })
    }

    /// The container of `slot`, as far as `extent` if that will do. `expected` is how many bytes
    /// that took before.
    pub fn certificate_start(
        &mut self,
        slot: KeySlot,
        extent: Extent,
        expected: Option<usize>,
    ) -> Result<Portion> {
        let object = slot.certificate();
        let first = match (expected, extent) {
            (Some(len), _) => len + MAX_HEADER_LEN,
            // Enough where the names are short. An issuer's long ones take two blocks in any case.
            (None, Extent::StartOfKey) => 192,
            (None, Extent::WholeKey) => MAX_SHORT_ANSWER,
        };
        self.reselecting(|card| {
            let mut response = card.request(object, Expect::Prefix(first))?;
            while let Some((_, bytes)) =
                start_of(object, &response).filter(|_| response.more().is_some())
            {
                let missing = match Start::parse(bytes, extent) {
                    Ok(start) => {
                        card.selected = true;
                        return Ok(Portion::Start(start));
                    }
                    Err(Some(wanted)) => wanted - bytes.len(),
                    Err(None) => break,
                };
                let wanted = response.data.len() + missing;
                card.channel.collect_start(&mut response, wanted)?;
            }
            card.finish_start(object, response).map(Portion::Whole)
        })
    }

    /// The certificate in `slot`.
    pub fn certificate(&mut self, slot: KeySlot) -> Result<Certificate> {
        let object = slot.certificate();
        container::decode(&self.get_data(object)?)?.ok_or(Error::NotFound(object))
    }

    /// The Discovery Object, read once. A card without one has only the application PIN.
    pub fn discovery(&mut self) -> Result<Discovery> {
        if let Some(discovery) = self.known.discovery {
            return Ok(discovery);
        }
        // A passing fault must not make us send the global PIN as the application PIN.
        let discovery = match self.read_discovery() {
            Err(error) if !error.breaks_channel() => {
                self.doubt_selection();
                self.read_discovery()
            }
            result => result,
        };
        let discovery = match discovery {
            Err(error) if !error.breaks_channel() => {
                log::debug!("taking the Discovery Object as absent: {error}");
                Discovery::default()
            }
            result => result?,
        };
        Ok(*self.known.discovery.insert(discovery))
    }

    /// The Key History Object. A card without one has no retired keys.
    pub fn key_history(&mut self) -> Result<KeyHistory> {
        match self.get_data(DataObject::KEY_HISTORY) {
            Err(Error::NotFound(_)) => Ok(KeyHistory::default()),
            content => KeyHistory::parse(&content?),
        }
    }

    fn read_discovery(&mut self) -> Result<Discovery> {
        match self.get_data(DataObject::DISCOVERY) {
            Err(Error::NotFound(_)) => Ok(Discovery::default()),
            content => Discovery::parse(&content?),
        }
    }

    /// Tries `read`; a failure counts only if PIV is known to be selected.
    fn reselecting<T>(&mut self, read: impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        match read(self) {
            Err(error @ Error::TooLarge { .. }) => Err(error),
            Err(error) if !self.selected && !error.breaks_channel() => {
                self.select_piv()?;
                read(self)
            }
            result => result,
        }
    }

    /// Asks for `object` and returns the start of the answer.
    pub(super) fn request(&mut self, object: DataObject, expect: Expect) -> Result<Response> {
        self.exchange(get_data_command(&tag_list(object), expect))
    }

    /// A card may take a small Le for all that is wanted, and have no more to fetch.
    fn finish_start(&mut self, object: DataObject, mut response: Response) -> Result<Bytes> {
        let is_cut = start_of(object, &response).is_some_and(|(whole, start)| start.len() < whole);
        if is_cut
            && response.status == StatusWord::SUCCESS
            && !response.data.len().is_multiple_of(MAX_SHORT_ANSWER)
        {
            response = self.request(object, Expect::Object)?;
        }
        self.finish(object, response)
    }

    pub(super) fn finish(&mut self, object: DataObject, mut response: Response) -> Result<Bytes> {
        if !self.is_secure() {
            self.channel.collect_tlv(&mut response)?;
        }
        // Only the first APDU can say "absent"; later it is a fault in the middle of an object.
        if response.data.is_empty()
            && (response.is_success() || quirks::means_absent(response.status))
        {
            return Err(Error::NotFound(object));
        }
        let answer = response.into_data(Instruction::GET_DATA)?;
        let element = tlv::Reader::new(&answer).any()?;
        if ![object.wrapper(), 0x53].contains(&element.tag) {
            return Err(Error::Malformed("data object: it has the wrong outer tag"));
        }
        // No other application has a certificate under these tags.
        self.selected |=
            object.key_slot().is_some() && matches!(container::decode(element.value), Ok(Some(_)));
        match element.value.len() {
            0 => Err(Error::NotFound(object)),
            1..=MAX_OBJECT_LEN => Ok(Bytes::new(element.value.to_vec())),
            _ => Err(Error::TooLarge {
                what: "a data object",
                limit: MAX_OBJECT_LEN,
            }),
        }
    }
}

pub(super) fn tag_list(object: DataObject) -> Vec<u8> {
    tlv::encode(0x5C, &tlv::tag_bytes(object.tag()))
}

pub(super) fn get_data_command(tag_list: &[u8], expect: Expect) -> Command<'_> {
    Command::new(Instruction::GET_DATA, 0x3F, 0xFF, tag_list).expecting(expect)
}

/// `53 82 xx xx`.
const MAX_HEADER_LEN: usize = 4;

/// The length of the whole content, and the part of it that has arrived.
fn start_of(object: DataObject, response: &Response) -> Option<(usize, &[u8])> {
    let header = tlv::Header::parse(&response.data).ok()?;
    let start = response.data.get(header.len..)?;
    (response.is_success() && header.tag == object.wrapper()).then_some((header.value_len, start))
}
